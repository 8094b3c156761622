import { join } from 'node:path';
import { splitRecords, tryGit } from './run-git.js';

/** The absolute paths that a merge, rebase or revert has left in conflict. */
export async function listUnmerged(workTree: string): Promise<Set<string>> {
  const result = await tryGit(['ls-files', '--unmerged', '-z'], workTree);
  const records = result?.status === 0 ? splitRecords(result.stdout) : [];
  return new Set(records.map((record) => join(workTree, record.slice(record.indexOf('\t') + 1))));
}
