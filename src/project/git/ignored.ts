import { join } from 'node:path';
import { splitRecords, tryGit } from './run-git.js';

const GIT_TIMEOUT_MS = 60_000;

/**
 * The absolute paths of the untracked files and folders under `folder` that git ignores. A folder stands for all that
 * is in it. The set is empty where git is not installed or has no repository.
 */
export async function listGitIgnored(folder: string): Promise<Set<string>> {
  const args = ['ls-files', '-z', '--others', '--ignored', '--exclude-standard', '--directory'];
  const result = await tryGit(args, folder, { signal: AbortSignal.timeout(GIT_TIMEOUT_MS) }).catch(() => undefined);
  if (result?.status !== 0) return new Set();
  const paths = splitRecords(result.stdout);
  return new Set(paths.map((path) => join(folder, path.replace(/\/$/, ''))));
}

/** Those of the real paths that git ignores, or would ignore once they exist. All must lie in the work tree. */
export async function findGitIgnored(paths: readonly string[], workTree: string): Promise<Set<string>> {
  const options = { input: `${paths.join('\0')}\0`, signal: AbortSignal.timeout(GIT_TIMEOUT_MS) };
  const result = await tryGit(['check-ignore', '--stdin', '-z'], workTree, options).catch(() => undefined);
  return new Set(result ? splitRecords(result.stdout) : []);
}
