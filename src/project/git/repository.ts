import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { toSafeError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { realPath } from '../../system/paths.js';

/** A folder that has a `.git`. */
export interface Repository {
  readonly workTree: string;
  /**
   * Where git keeps this work tree's HEAD and index. It is undefined if `.git` is no repository at all: an empty
   * folder, or a file that points to a folder which was not copied along, as in an unpacked archive.
   */
  readonly gitDir: string | undefined;
}

/** The nearest work tree at or above an absolute folder, which need not exist. It starts no git. */
export function repositoryOf(folder: string): Repository | undefined {
  if (existsSync(join(folder, '.git'))) return { workTree: folder, gitDir: readGitDir(folder) };
  return dirname(folder) === folder ? undefined : repositoryOf(dirname(folder));
}

/** Sorts absolute paths by their nearest work tree, since git knows nothing of a submodule's or nested one's files. */
export function groupByWorkTree(paths: readonly string[], fallback: string): Map<string, string[]> {
  const workTreesByFolder = new Map<string, string>();
  const workTreeOf = (folder: string): string =>
    getOrCreate(workTreesByFolder, folder, () => {
      if (existsSync(join(folder, '.git'))) return folder;
      return dirname(folder) === folder ? fallback : workTreeOf(dirname(folder));
    });
  const groups = new Map<string, string[]>();
  for (const path of paths) getOrCreate(groups, workTreeOf(dirname(path)), () => []).push(path);
  return groups;
}

/** A repository that is damaged still counts as one, so that git gets to say that it is. */
function readGitDir(workTree: string): string | undefined {
  const dotGit = join(workTree, '.git');
  try {
    const pointer = statSync(dotGit).isFile() ? /^gitdir: (.+)/.exec(readFileSync(dotGit, 'utf8'))?.[1] : undefined;
    const gitDir = pointer === undefined ? dotGit : resolve(workTree, pointer);
    if (!statSync(gitDir, { throwIfNoEntry: false })?.isDirectory()) return undefined;
    const has = (name: string): boolean => statSync(join(gitDir, name), { throwIfNoEntry: false }) !== undefined;
    return has('HEAD') || has('objects') || has('index') ? realPath(gitDir) : undefined;
  } catch (error) {
    throw toSafeError(error, `reading ${dotGit}`);
  }
}
