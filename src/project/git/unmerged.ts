import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { listRecords } from './run-git.js';

export const SUBMODULE_MODE = '160000';

/** One line of git's index. A path in conflict has one for each version: stage 1 is the base, 2 ours and 3 theirs. */
export interface IndexEntry {
  readonly mode: string;
  readonly blob: string;
  readonly stage: number;
  /** It is absolute. */
  readonly path: string;
}

/** The absolute paths that a merge, rebase or revert has left in conflict, in submodules too. */
export async function listUnmerged(workTree: string): Promise<Set<string>> {
  const hasSubmodules = existsSync(join(workTree, '.gitmodules'));
  const unmerged = new Set<string>();
  for (const { mode, stage, path } of await readIndex(workTree, hasSubmodules ? '--stage' : '--unmerged')) {
    if (stage !== 0) unmerged.add(path);
    else if (mode === SUBMODULE_MODE && existsSync(join(path, '.git'))) {
      for (const inner of await listUnmerged(path)) unmerged.add(inner);
    }
  }
  return unmerged;
}

/** Lists all entries, those in conflict, or those that were in conflict until `git add`. */
export async function readIndex(
  workTree: string,
  selection: '--stage' | '--unmerged' | '--resolve-undo',
): Promise<IndexEntry[]> {
  // A record is `MODE BLOB STAGE`, a tab and the path.
  return (await listRecords(['ls-files', '-z', selection], workTree)).map((record) => {
    const [mode = '', blob = '', stage] = record.split(/[ \t]/, 3);
    return { mode, blob, stage: Number(stage), path: join(workTree, record.slice(record.indexOf('\t') + 1)) };
  });
}
