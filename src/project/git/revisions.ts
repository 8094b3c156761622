import { join } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { isShallow } from './history.js';
import { gitOutput, listRecords, splitRecords, tryGit } from './run-git.js';

/** The id of the commit that a user has named. Throws if there is none. */
export async function resolveCommit(revision: string, workTree: string): Promise<string> {
  const args = ['rev-parse', '--verify', '--quiet', '--end-of-options', `${revision}^{commit}`];
  // git fails outright for some unknown names, such as a branch with no upstream. The next call shows any other cause.
  const result = await tryGit(args, workTree).catch(() => undefined);
  const id = /^[\da-f]{40,}$/m.exec(result?.status === 0 ? result.stdout.toString() : '')?.[0];
  if (id !== undefined) return id;
  throw new SecretRefError('not-found', `git knows no commit ${revision}${await adviseToDeepen(workTree)}`);
}

/** The commit at which two branches parted. */
export async function findMergeBase(first: string, second: string, workTree: string): Promise<string> {
  const result = await tryGit(['merge-base', first, second], workTree);
  if (result?.status === 0) return result.stdout.toString().trim();
  throw new SecretRefError('not-found', `the two revisions have no commit in common${await adviseToDeepen(workTree)}`);
}

async function adviseToDeepen(workTree: string): Promise<string> {
  return (await isShallow(workTree)) ? '; this is a shallow clone, so run `git fetch --unshallow`' : '';
}

/** The blob of each file of a commit, by absolute path. Links and submodules are left out. */
export async function listCommit(commit: string, workTree: string): Promise<Map<string, string>> {
  return toBlobs(await listRecords(['ls-tree', '-r', '-z', commit], workTree), /^100\d+ blob (\w+)\t(.*)$/s, workTree);
}

/** The same for git's index. Of a file in conflict it has our side. */
export async function listIndex(workTree: string): Promise<Map<string, string>> {
  return toBlobs(await listRecords(['ls-files', '--stage', '-z'], workTree), /^100\d+ (\w+) [02]\t(.*)$/s, workTree);
}

/** The tracked files that the work tree may have otherwise than the index, and those that a sparse checkout leaves out. */
export async function listUnstaged(workTree: string): Promise<{ changed: Set<string>; sparse: Set<string> }> {
  const [changed, { unwatched, sparse }] = await Promise.all([
    listRecords(['diff-files', '--name-only', '-z', '--ignore-submodules'], workTree),
    listMarked(workTree),
  ]);
  return { changed: new Set([...changed.map((name) => join(workTree, name)), ...unwatched]), sparse };
}

/** git does not look at a file that it was told to assume unchanged, or that a sparse checkout skips. */
export async function listMarked(workTree: string): Promise<{ unwatched: string[]; sparse: Set<string> }> {
  const records = splitRecords(await gitOutput(['ls-files', '-v', '-z'], workTree));
  const pathsMarked = (mark: RegExp): string[] =>
    records.filter((record) => mark.test(record)).map((record) => join(workTree, record.slice(2)));
  return { unwatched: pathsMarked(/^[a-zS] /), sparse: new Set(pathsMarked(/^[Ss] /)) };
}

function toBlobs(records: readonly string[], form: RegExp, workTree: string): Map<string, string> {
  const blobs = new Map<string, string>();
  for (const record of records) {
    const [, blob, name = ''] = form.exec(record) ?? [];
    if (blob !== undefined) blobs.set(join(workTree, name), blob);
  }
  return blobs;
}

/** The message of each annotated tag, by its name. */
export async function readTagMessages(workTree: string): Promise<Map<string, string>> {
  const format = '--format=%00%(refname:short)%0a%(if)%(*objectname)%(then)%(contents)%(end)';
  const records = await listRecords(['for-each-ref', format, 'refs/tags'], workTree);
  return new Map(
    records.map((record) => [record.slice(0, record.indexOf('\n')), record.slice(record.indexOf('\n') + 1)]),
  );
}
