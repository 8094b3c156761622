import { writeFileSync } from 'node:fs';
import { basename, join, posix, resolve } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { readBlobs } from '../../project/git/objects.js';
import { repositoryOf } from '../../project/git/repository.js';
import { gitOutput, tryGit } from '../../project/git/run-git.js';
import {
  hasConflictMarkers,
  mapVersions,
  mergeSopsRules,
  type ThreeWay,
  withFileNameInErrors,
} from '../../sops/index.js';
import { slashedRelative } from '../../system/paths.js';
import { withTemporaryFolder } from '../../system/temporary-folder.js';

export const RULES_FILE = '.sops.yaml';

type Contents = ThreeWay<Buffer | undefined>;

/** Merges the `.sops.yaml` at an absolute path by rule and key. `files` are the absolute paths that it may govern. */
export function mergeRulesFile(path: string, contents: Contents, files: readonly string[]): Promise<string> {
  return withFileNameInErrors(slashedRelative(process.cwd(), path), () =>
    mergeSopsRules({ path, texts: asTexts(contents), files, mergeLines }),
  );
}

/**
 * What the `.sops.yaml` files above a file will say once git has finished. git calls its driver while the work tree
 * still has our side's rules, and those say nothing of a key that their side let in or shut out.
 * `versions` are the files that git gave the driver.
 */
export async function predictRules(name: string, versions: ThreeWay<string>): Promise<Map<string, string>> {
  const predicted = new Map<string, string>();
  const workTree = repositoryOf(process.cwd())?.workTree;
  if (workTree === undefined) return predicted;
  const commits = await findMergedCommits(name, versions);
  if (!commits) {
    throw new SecretRefError(
      'conflict',
      `its readers depend on how ${RULES_FILE} merges; run \`kubectl secretref merge\` once git has stopped`,
    );
  }

  const file = resolve(name);
  const folders = new Set([posix.dirname(slashedRelative(workTree, file))]);
  for (const folder of folders) folders.add(posix.dirname(folder));
  const configs = [...folders].map((folder) => posix.join(folder, RULES_FILE));
  const names = configs.flatMap((config) => Object.values(commits).map((commit) => `${commit}:${config}`));
  const blobs = await readBlobs(workTree, names);
  for (const config of configs) {
    const contents = mapVersions(commits, (commit) => blobs.get(`${commit}:${config}`));
    const texts = asTexts(contents);
    if (texts.theirs === texts.base) continue;
    const path = join(workTree, config);
    const byLine = await mergeLines(texts);
    predicted.set(path, hasConflictMarkers(byLine) ? await mergeRulesFile(path, contents, [file]) : byLine);
  }
  return predicted;
}

/** `git merge` names their commit in the environment. A rebase, cherry-pick or revert shows only in the blobs. */
async function findMergedCommits(name: string, versions: ThreeWay<string>): Promise<ThreeWay<string> | undefined> {
  const cwd = process.cwd();
  const [head] = Object.keys(process.env).flatMap((variable) => /^GITHEAD_([0-9a-f]+)$/.exec(variable)?.[1] ?? []);
  if (head !== undefined) {
    const base = (await tryGit(['merge-base', 'HEAD', head], cwd))?.stdout.toString().trim();
    return base ? { base, ours: 'HEAD', theirs: head } : undefined;
  }

  const ids = await gitOutput(['hash-object', '--no-filters', '--', versions.base, versions.theirs, '/dev/null'], cwd);
  const [base, theirs, empty] = ids.toString().split('\n');
  const before = base === empty ? '0'.repeat(base?.length ?? 0) : base;
  const search = ['--all', '--reflog', '--full-history', '--no-show-signature', `--find-object=${theirs}`];
  const pathspec = `:(top)*${basename(name).replace(/[\\*?[]/g, '\\$&')}`;
  const log = await gitOutput(['log', ...search, '--raw', '--no-abbrev', '--format=%x00%H', '--', pathspec], cwd);
  for (const record of log.toString().split('\0')) {
    const [commit = ''] = record.split('\n', 1);
    if (record.includes(` ${before} ${theirs} `)) return { base: `${commit}^`, ours: 'HEAD', theirs: commit };
    if (record.includes(` ${theirs} ${before} `)) return { base: commit, ours: 'HEAD', theirs: `${commit}^` };
  }
  return undefined;
}

/** git merges only files. These hold public keys and no value. */
async function mergeLines(texts: ThreeWay<string>): Promise<string> {
  return withTemporaryFolder(async (folder) => {
    const paths = (['ours', 'base', 'theirs'] as const).map((version) => {
      writeFileSync(join(folder, version), texts[version]);
      return join(folder, version);
    });
    const result = await tryGit(['merge-file', '--stdout', '--diff3', '--', ...paths], process.cwd());
    if (result) return result.stdout.toString();
    throw new SecretRefError('failed', 'merging it needs git, and a repository');
  });
}

function asTexts(contents: Contents): ThreeWay<string> {
  return mapVersions(contents, (content) => content?.toString() ?? '');
}
