import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { isWithin, pathIn, slashedRelative } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { walkTree } from '../walk.js';
import { groupByWorkTree, repositoryOf } from './repository.js';
import { listRecords, splitRecords, tryGit } from './run-git.js';

/**
 * The absolute paths of the untracked files and folders under `folder` that git ignores, in submodules and nested
 * repositories too. A folder stands for all that is in it. The set is empty where git is not installed or has no
 * repository, and it is an error if git fails.
 */
export async function listGitIgnored(folder: string): Promise<Set<string>> {
  const ignored = new Set(await listInOwnRepository(folder));
  for (const nested of findNestedWorkTrees(folder, ignored)) {
    for (const path of await listGitIgnored(nested)) ignored.add(path);
  }
  return ignored;
}

/** Those of the real paths that git ignores, or would ignore once they exist. Without git there are none. */
export async function findGitIgnored(paths: readonly string[], workTree: string): Promise<Set<string>> {
  const ignored = new Set<string>();
  for (const [nearest, members] of groupByWorkTree(paths, workTree)) {
    const result = await tryGit(['check-ignore', '--stdin', '-z'], nearest, { input: `${members.join('\0')}\0` });
    for (const path of result ? splitRecords(result.stdout) : []) ignored.add(path);
  }
  return ignored;
}

/**
 * The guard before values are written to these real paths, or taken out of them. Without git, "nothing is ignored"
 * is only a guess, and `git clean` would delete an ignored store. So it throws if a rule of the repository may apply.
 */
export async function requireGitForWrite(paths: readonly string[], workTree: string): Promise<void> {
  for (const [nearest, members] of groupByWorkTree(paths, workTree)) {
    const rulesFile = findIgnoreRules(members, nearest);
    if (rulesFile === undefined || (await tryGit(['--version'], nearest))) continue;
    const name = slashedRelative(workTree, rulesFile);
    throw new SecretRefError('failed', `only git can tell whether ${name} ignores these files; install git on PATH`);
  }
}

/** The absolute paths in git's index. It is undefined without a repository or without git. */
export async function listTracked(workTree: string): Promise<Set<string> | undefined> {
  const result = await tryGit(['ls-files', '-z'], workTree);
  return result?.status === 0 ? new Set(splitRecords(result.stdout).map((name) => join(workTree, name))) : undefined;
}

async function listInOwnRepository(folder: string): Promise<string[]> {
  const workTree = repositoryOf(folder)?.workTree;
  if (workTree === undefined) return [];
  // git dies if it is asked about a folder below an ignored one, so it is asked about the topmost folder.
  const [topmost] = slashedRelative(workTree, folder).split('/');
  const args = ['ls-files', '-z', '--others', '--ignored', '--exclude-standard', '--directory'];
  const names = await listRecords(topmost ? [...args, '--', `:(literal)${topmost}`] : args, workTree);
  return names.map((name) => join(workTree, name.replace(/\/$/, ''))).filter((path) => isWithin(folder, path));
}

/** Looking for them costs a small project less than a second start of git would. */
function findNestedWorkTrees(root: string, ignored: ReadonlySet<string>): string[] {
  const found: string[] = [];
  walkTree(root, {
    entersFolder(folder, name) {
      if (name === 'node_modules' || ignored.has(folder)) return false;
      const isWorkTree = existsSync(pathIn(folder, '.git'));
      if (isWorkTree) found.push(folder);
      return !isWorkTree;
    },
  });
  return found;
}

/** The rules in a user's own git settings are out of sight here, as they would be for a git in the same container. */
function findIgnoreRules(paths: readonly string[], workTree: string): string | undefined {
  const gitDir = repositoryOf(workTree)?.gitDir;
  if (gitDir === undefined) return undefined;
  const folders = new Set(paths.map((path) => dirname(path)));
  for (const folder of folders) {
    if (folder !== workTree) folders.add(dirname(folder));
  }
  const ruleFiles = [...[...folders].map((folder) => join(folder, '.gitignore')), join(gitDir, 'info', 'exclude')];
  return ruleFiles.find((path) => /^[^#!\s]/m.test(readRegularFile(path)?.toString() ?? ''));
}
