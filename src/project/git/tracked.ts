import { join } from 'node:path';
import { splitRecords, tryGit } from './run-git.js';

/** The absolute paths in git's index. It is undefined without a repository or without git. */
export async function listTracked(workTree: string): Promise<Set<string> | undefined> {
  const result = await tryGit(['ls-files', '-z'], workTree);
  return result?.status === 0 ? new Set(splitRecords(result.stdout).map((name) => join(workTree, name))) : undefined;
}
