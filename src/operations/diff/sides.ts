import { SecretRefError } from '../../core/errors.js';
import { findMergeBase, listCommit, listIndex, listUnstaged, resolveCommit } from '../../project/git/revisions.js';
import { asFailure, Snapshot, type Versions } from '../../project/past/snapshot.js';
import type { HeldValue } from '../../project/past/values.js';

export interface DiffRequest {
  /** None, one or two, or one range, as `git diff` takes them. */
  readonly revisions: readonly string[];
  /** git's index takes the place of the work tree. */
  readonly cached?: boolean;
  /** With none, the whole repository is meant. */
  readonly paths: readonly string[];
}

/** One of the two states that are compared. */
export interface Side {
  /** Where a file is, such as `at HEAD~1`. */
  readonly label: string;
  readonly blobs: ReadonlyMap<string, string>;
  readonly snapshot: Snapshot;
}

/** One key on both sides. */
export interface ValuePair {
  readonly before?: HeldValue;
  readonly after?: HeldValue;
}

/** As in git, an operand that is a file or folder and no revision is a path. */
export async function takePathsFromRevisions(
  request: DiffRequest,
  { model, workTree }: Versions,
): Promise<DiffRequest> {
  const [revisions, paths]: [string[], string[]] = [[], [...request.paths]];
  for (const operand of request.revisions) {
    const isPath =
      model.workspace.exists(operand) &&
      (await resolveCommit(operand, workTree).catch(asFailure)) instanceof SecretRefError;
    (isPath ? paths : revisions).push(operand);
  }
  return { ...request, revisions, paths };
}

/** The two states that `git diff` would compare. Unlike git, the work tree has the new files that are not yet added. */
export async function openSides({ revisions, cached }: DiffRequest, versions: Versions): Promise<[Side, Side]> {
  const { workTree } = versions;
  const toSide = (label: string, blobs: ReadonlyMap<string, string>): Side => ({
    label,
    blobs,
    snapshot: new Snapshot(versions, (path) => blobs.get(path)),
  });
  const atCommit = async (revision: string, commit?: string): Promise<Side> =>
    toSide(`at ${revision}`, await listCommit(commit ?? (await resolveCommit(revision, workTree)), workTree));

  const [, start, dots, end] = /^(.*?)(\.{2,3})(.*)$/.exec(revisions[0]?.replace(/^(.+)\^!$/, '$1^..$1') ?? '') ?? [];
  const [first, second] = dots ? [start || 'HEAD', end || 'HEAD'] : revisions;
  if (revisions.length > (dots ? 1 : 2) || (cached && second !== undefined))
    throw new SecretRefError('usage', 'that names more than two states; give at most two revisions, or one range');
  if (first !== undefined && second !== undefined) {
    const commits = [await resolveCommit(first, workTree), await resolveCommit(second, workTree)] as const;
    const base = dots === '...' ? await findMergeBase(...commits, workTree) : commits[0];
    return Promise.all([atCommit(dots === '...' ? base.slice(0, 7) : first, base), atCommit(second, commits[1])]);
  }

  const listing = listIndex(workTree);
  const inIndex = async (): Promise<Side> => toSide('in the index', await listing);
  const inWorkTree = async (): Promise<Side> => {
    const [index, onDisk, { changed, sparse }] = await Promise.all([
      listing,
      versions.listWorkTree(),
      listUnstaged(workTree),
    ]);
    const isAsStaged = (path: string): boolean => !changed.has(path) || (sparse.has(path) && !onDisk.has(path));
    const blobs = new Map([...onDisk, ...[...index].filter(([path]) => isAsStaged(path))]);
    return { label: 'in the work tree', blobs, snapshot: Snapshot.ofWorkTree(versions, blobs) };
  };
  // Before the first commit, all that is staged is new.
  const atHead = async (): Promise<Side> => {
    const head = await resolveCommit('HEAD', workTree).catch(asFailure);
    return head instanceof SecretRefError && head.code === 'not-found'
      ? toSide('at HEAD', new Map())
      : atCommit('HEAD');
  };
  return Promise.all([
    first === undefined ? (cached ? atHead() : inIndex()) : atCommit(first),
    cached ? inIndex() : inWorkTree(),
  ]);
}
