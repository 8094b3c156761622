import { join } from 'node:path';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { readRegularFile } from '../../system/read-file.js';
import { readBlobs } from './objects.js';
import { repositoryOf } from './repository.js';
import { gitOutput, listRecords, splitRecords, tryGit } from './run-git.js';

/** Every `check` of a tree with an unused key pays for the commits that are read. */
const MAX_COMMITS = 5000;
const DIFF_OPTIONS = ['-z', '--raw', '--no-abbrev', '--no-renames', '--ignore-submodules'];
const ON_DISK = 'disk:';

/** A commit, or the work tree as the commit that it would become. */
export interface Commit {
  readonly id: string;
  /** Its place in the history. A parent has a lower one. */
  readonly index: number;
  readonly parents: readonly Commit[];
}

/** What a commit did to a file, compared with its first parent. A blob is undefined where there is no file. */
export interface FileChange {
  readonly commit: Commit;
  /** It is absolute. */
  readonly path: string;
  readonly before: string | undefined;
  readonly after: string | undefined;
}

/**
 * Which version each file had in each recent commit. The work tree counts as the last commit, and during a merge it
 * has both parents. However many files are asked about, git starts the same few times.
 */
export class History {
  private readonly changesByPath = new Map<string, FileChange[]>();
  private readonly contents = new Map<string, Buffer>();
  /** The commits that descend from one by first parents have numbers from its `start` up to its `end`. */
  private readonly spans: { start: number; end: number }[];

  private constructor(
    private readonly workTree: string,
    private readonly commits: readonly Commit[],
    /** The work tree. */
    readonly now: Commit,
  ) {
    this.spans = numberByFirstParents([...commits, now]);
  }

  /** It is undefined where there is no git, no repository or no commit. */
  static async read(workTree: string): Promise<History | undefined> {
    const head = await tryGit(['rev-parse', '--verify', '--quiet', 'HEAD'], workTree);
    if (head?.status !== 0) return undefined;
    const mergeHeads = readRegularFile(join(repositoryOf(workTree)?.gitDir ?? workTree, 'MERGE_HEAD')) ?? '';
    const heads: string[] = `${head.stdout} ${mergeHeads}`.match(/\b[0-9a-f]{40,}\b/g) ?? [];
    const args = ['rev-list', '--parents', '--date-order', '--reverse', `--max-count=${MAX_COMMITS}`, ...heads, '--'];

    const commits = new Map<string, Commit>();
    const commitsOf = (ids: readonly string[]): Commit[] => ids.flatMap((id) => commits.get(id) ?? []);
    for (const line of (await gitOutput(args, workTree)).toString().trim().split('\n')) {
      const [id = '', ...parents] = line.split(' ');
      commits.set(id, { id, index: commits.size, parents: commitsOf(parents) });
    }
    const now = { id: '', index: commits.size, parents: commitsOf(heads) };
    const history = new History(workTree, [...commits.values()], now);
    for (const change of await history.findChanges([])) {
      getOrCreate(history.changesByPath, change.path, () => []).push(change);
    }
    return history;
  }

  /** The changes to the file at an absolute path, oldest first. */
  changesOf(path: string): readonly FileChange[] {
    return this.changesByPath.get(path) ?? [];
  }

  /** The changes in which an added or removed line matches an extended regular expression, oldest first. */
  searchChanges(pattern: string): Promise<FileChange[]> {
    return this.findChanges([`-G${pattern}`]);
  }

  /** The changes by which these commits added a file. */
  additionsIn(commits: ReadonlySet<Commit>): FileChange[] {
    return [...this.changesByPath.values()].flat().filter(({ commit, before }) => !before && commits.has(commit));
  }

  /** The blob that a file had in a commit. For the work tree, and a file that never changed, it stands for the disk. */
  blobAt(path: string, commit: Commit): string | undefined {
    if (commit === this.now) return ON_DISK + path;
    const changes = this.changesOf(path);
    const position = this.spans[commit.index]?.start ?? 0;
    const last = changes.findLast((change) => {
      const { start = 0, end = 0 } = this.spans[change.commit.index] ?? {};
      return start <= position && position < end;
    });
    if (last) return last.after;
    return changes.length > 0 ? changes[0]?.before : ON_DISK + path;
  }

  /** Reads the blobs with one start of git, so that `contentOf` has them. */
  async load(blobs: readonly (string | undefined)[]): Promise<void> {
    const isWanted = (blob: string): boolean => !blob.startsWith(ON_DISK) && !this.contents.has(blob);
    const wanted = blobs.filter((blob) => blob !== undefined).filter(isWanted);
    for (const [blob, content] of await readBlobs(this.workTree, wanted)) this.contents.set(blob, content);
  }

  contentOf(blob: string): Buffer | undefined {
    return blob.startsWith(ON_DISK) ? readRegularFile(blob.slice(ON_DISK.length)) : this.contents.get(blob);
  }

  private async findChanges(filter: readonly string[]): Promise<FileChange[]> {
    const { workTree, commits, now } = this;
    const input = commits.flatMap(({ id, parents: [parent] }) => (parent ? `${id} ${parent.id}\n` : [])).join('');
    const [committed, uncommitted] = await Promise.all([
      gitOutput(['diff-tree', '--stdin', '-r', ...DIFF_OPTIONS, ...filter], workTree, { input }),
      listRecords(['diff-index', ...DIFF_OPTIONS, ...filter, 'HEAD', '--'], workTree),
    ]);

    // A commit's id is followed by two records for each file: `:MODE MODE BLOB BLOB STATUS`, and the path.
    const commitsById = new Map([...commits, now].map((commit) => [commit.id, commit]));
    const records = [...splitRecords(committed), now.id, ...uncommitted].values();
    const changes: FileChange[] = [];
    let commit = now;
    for (const record of records) {
      if (!record.startsWith(':')) {
        commit = commitsById.get(record) ?? now;
        continue;
      }
      const path = join(workTree, records.next().value ?? '');
      const [oldMode, newMode, oldBlob, newBlob] = record.slice(1).split(' ');
      const after = commit === now ? ON_DISK + path : newBlob;
      const ifFile = (mode = '', blob = ''): string | undefined => (mode.startsWith('100') ? blob : undefined);
      changes.push({ commit, path, before: ifFile(oldMode, oldBlob), after: ifFile(newMode, after) });
    }
    return changes;
  }
}

export async function isShallow(workTree: string): Promise<boolean> {
  return (await gitOutput(['rev-parse', '--is-shallow-repository'], workTree)).toString().trim() === 'true';
}

/** First parents make a tree of the commits. Each gets a span that holds the spans of its descendants. */
function numberByFirstParents(commits: readonly Commit[]): { start: number; end: number }[] {
  const sizes = commits.map(() => 1);
  for (const { index, parents } of commits.toReversed()) {
    if (parents[0]) sizes[parents[0].index] = (sizes[parents[0].index] ?? 0) + (sizes[index] ?? 0);
  }
  // Each span grows as the commit's children take their share of it.
  const roots = { start: 0, end: 0 };
  const spans: { start: number; end: number }[] = [];
  for (const { index, parents } of commits) {
    const around = spans[parents[0]?.index ?? -1] ?? roots;
    spans.push({ start: around.end, end: around.end + 1 });
    around.end += sizes[index] ?? 0;
  }
  return spans;
}

/** This commit and all that lead to it, as far as history was read. */
export function ancestorsOf(commit: Commit): Set<Commit> {
  const ancestors = new Set([commit]);
  // A set's loop also visits what is added while it runs.
  for (const ancestor of ancestors) for (const parent of ancestor.parents) ancestors.add(parent);
  return ancestors;
}
