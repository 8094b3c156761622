import { join } from 'node:path';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { countUpTo } from '../../core/util/sorted.js';
import { readRegularFile } from '../../system/read-file.js';
import { readBlobs } from './objects.js';
import { repositoryOf } from './repository.js';
import { gitOutput, listRecords, splitRecords, tryGit } from './run-git.js';

/** Every `check` of a tree with an unused key pays for the commits that are read. */
const MAX_COMMITS = 5000;
/** Those that git and its hosts hand to others. A stash, or a tool's own snapshots, never leave the machine. */
const SHARED_REFS = [
  'heads',
  'tags',
  'remotes',
  'notes',
  'replace',
  'pull',
  'pull-requests',
  'merge-requests',
  'changes',
];
const DIFF_OPTIONS = ['-z', '--raw', '--no-abbrev', '--no-renames', '--ignore-submodules'];
/** This and a path stand for the blob of a file in the work tree. */
export const ON_DISK = 'disk:';

const UNCOMMITTED = { id: '', author: '', date: '', message: '' };

/** A commit, or the work tree as the commit that it would become. */
export interface Commit {
  readonly id: string;
  /** Its place in the history. A parent has a lower one. */
  readonly index: number;
  readonly parents: readonly Commit[];
  readonly author: string;
  /** The author's date, in ISO 8601. */
  readonly date: string;
  readonly message: string;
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
  private readonly changesByCommit = new Map<Commit, FileChange[]>();
  private readonly contents = new Map<string, Buffer>();
  /** The commits that descend from one by first parents have numbers from its `start` up to its `end`. */
  private readonly spans: { start: number; end: number }[];

  private constructor(
    private readonly workTree: string,
    /** Parents come before their children. */
    readonly commits: readonly Commit[],
    /** The work tree. */
    readonly now: Commit,
    private readonly isWhole: boolean,
  ) {
    this.spans = numberByFirstParents([...commits, now]);
  }

  /**
   * It is undefined where there is no git, no repository or no commit. `isWhole` asks for every commit of every branch,
   * tag and note, and for the files that the first ones brought. The work tree then has no changes listed.
   */
  static async read(workTree: string, { isWhole = false } = {}): Promise<History | undefined> {
    const head = await tryGit(['rev-parse', '--verify', '--quiet', 'HEAD'], workTree);
    const mergeHeads = readRegularFile(join(repositoryOf(workTree)?.gitDir ?? workTree, 'MERGE_HEAD')) ?? '';
    const heads: string[] = `${head?.stdout} ${mergeHeads}`.match(/\b[0-9a-f]{40,}\b/g) ?? [];
    if (!head || (head.status !== 0 && !isWhole)) return undefined;
    const scope = isWhole ? SHARED_REFS.map((name) => `--glob=refs/${name}/*`) : [`--max-count=${MAX_COMMITS}`];
    const format = `--format=%x00%P${isWhole ? '%x00%aN%x00%aI%x00%B' : '%x00%x00%x00'}%x00`;
    const args = ['rev-list', format, '--encoding=UTF-8', '--date-order', '--reverse', ...scope, ...heads, '--'];

    const commits = new Map<string, Commit>();
    const commitsOf = (ids: readonly string[]): Commit[] => ids.flatMap((id) => commits.get(id) ?? []);
    const fields = (await gitOutput(args, workTree)).toString().split('\0');
    for (let at = 0; at + 5 < fields.length; at += 5) {
      const [line = '', parents = '', author = '', date = '', message = ''] = fields.slice(at, at + 5);
      const id = line.trim().slice('commit '.length);
      commits.set(id, { id, index: commits.size, parents: commitsOf(parents.split(' ')), author, date, message });
    }
    const now = { ...UNCOMMITTED, index: commits.size, parents: commitsOf(heads) };
    const history = new History(workTree, [...commits.values()], now, isWhole);
    for (const change of await history.findChanges([])) {
      getOrCreate(history.changesByPath, change.path, () => []).push(change);
      getOrCreate(history.changesByCommit, change.commit, () => []).push(change);
    }
    return history;
  }

  /** The history of a tree that git does not keep. */
  static empty(workTree: string): History {
    return new History(workTree, [], { ...UNCOMMITTED, index: 0, parents: [] }, true);
  }

  changesIn(commit: Commit): readonly FileChange[] {
    return this.changesByCommit.get(commit) ?? [];
  }

  /** Every file that a commit has changed. */
  paths(): string[] {
    return [...this.changesByPath.keys()];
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
    return [...commits].flatMap((commit) => this.changesIn(commit).filter(({ before }) => !before));
  }

  /** The blob that a file had in a commit. For the work tree, and a file that never changed, it stands for the disk. */
  blobAt(path: string, commit: Commit): string | undefined {
    if (commit === this.now) return ON_DISK + path;
    const last = this.lastChange(path, commit);
    if (last || this.isWhole) return last?.after;
    const [first] = this.changesOf(path);
    return first ? first.before : ON_DISK + path;
  }

  /** The latest change of a file that passes the test, in this commit or on the way back by first parents. */
  lastChange(path: string, commit: Commit, test = (_change: FileChange) => true): FileChange | undefined {
    const changes = this.changesOf(path);
    const position = this.spans[commit.index]?.start ?? 0;
    for (let at = countUpTo(changes, commit.index, (change) => change.commit.index) - 1; at >= 0; at--) {
      const change = changes[at];
      const span = change && this.spans[change.commit.index];
      if (span && span.start <= position && position < span.end && test(change)) return change;
    }
    return undefined;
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
    const compared = commits.filter(({ parents }) => this.isWhole || parents.length > 0);
    const input = compared.map(({ id, parents: [parent] }) => (parent ? `${id} ${parent.id}\n` : `${id}\n`)).join('');
    const [committed, uncommitted] = await Promise.all([
      gitOutput(['diff-tree', '--stdin', '--root', '-r', ...DIFF_OPTIONS, ...filter], workTree, { input }),
      this.isWhole ? [] : listRecords(['diff-index', ...DIFF_OPTIONS, ...filter, 'HEAD', '--'], workTree),
    ]);

    // A commit's id is followed by two records for each file: `:MODE MODE BLOB BLOB STATUS`, and the path.
    const commitsById = new Map([...commits, now].map((commit) => [commit.id, commit]));
    const records = [...splitRecords(committed), now.id, ...uncommitted].values();
    const changes: FileChange[] = [];
    const paths = new Map<string, string>();
    let commit = now;
    for (const record of records) {
      if (!record.startsWith(':')) {
        commit = commitsById.get(record) ?? now;
        continue;
      }
      const name = records.next().value ?? '';
      const path = getOrCreate(paths, name, () => join(workTree, name));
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
