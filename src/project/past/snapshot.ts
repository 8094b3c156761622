import { basename, dirname } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { formatSize, LIMITS } from '../../core/limits.js';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { kustomizationFilesIn } from '../../manifest/kustomization/graph.js';
import type { Resolver } from '../../resolver/resolver.js';
import { type SopsVersion, SopsVersions } from '../../sops/index.js';
import { isWithin, slashedRelative } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { Workspace } from '../../system/workspace.js';
import { FileSelection } from '../file-selection.js';
import { ON_DISK } from '../git/history.js';
import { BlobReader } from '../git/objects.js';
import { type InputSource, toFileSource } from '../input.js';
import type { ProjectModel } from '../model.js';
import { decodeLeniently, LEFT_BY_KILLED_RUN } from '../survey.js';

/** Gives the blob that a file has in some state of the tree. `ON_DISK` and a path stand for a file of the work tree. */
export type BlobFinder = (path: string) => string | undefined;

/** A kustomization without one of these words makes nothing special of the files that it names. */
const MAY_GIVE_ROLE = /Generator|target/;

const BLOBS_AT_A_TIME = 512;
/** A file of the work tree is asked for several times, and opening a small one costs more than keeping it. */
const LARGEST_KEPT_FILE = 4096;

/** What all the states of one work tree share. Each version of a file is read from git into memory, and parsed once. */
export class Versions {
  readonly sopsVersions: SopsVersions;
  private readonly blobs: BlobReader;
  private readonly selection: FileSelection;
  private readonly smallFiles = new Map<string, Buffer>();
  private readonly sopsByBlob = new Map<string, Promise<SopsVersion | undefined>>();
  private readonly kustomizationPaths = new Map<string, string[]>();
  private readonly kustomizationsByBlob = new Map<string, Promise<InputSource | undefined>>();

  constructor(
    readonly workTree: string,
    readonly model: ProjectModel,
    readonly resolver: Resolver,
  ) {
    this.blobs = new BlobReader(workTree, LIMITS.valueBytes);
    this.selection = new FileSelection({
      model,
      exclude: [],
      gitIgnored: new Set(),
      skipsNamedFiles: false,
      isWholeProject: true,
    });
    this.sopsVersions = new SopsVersions(resolver.stores.context);
  }

  /** The files of the work tree that git does not ignore, without links and nested repositories. */
  async listWorkTree(): Promise<Map<string, string>> {
    const { entries, failures } = await this.model.list(this.workTree);
    if (failures.length > 0) throw failures[0];
    const { workspace } = this.model;
    const own = entries.filter(
      ({ path, realPath }) =>
        path === realPath &&
        !LEFT_BY_KILLED_RUN.test(basename(path)) &&
        (workspace.workTreeOf(dirname(path)) ?? this.workTree) === this.workTree,
    );
    return new Map(own.map(({ path }) => [path, ON_DISK + path]));
  }

  async read(blob: string): Promise<Buffer> {
    const content = blob.startsWith(ON_DISK) ? this.readFromDisk(blob) : await this.blobs.read(blob);
    if (content instanceof Buffer) return content;
    if (content === 'too-large')
      throw new SecretRefError(content, `it is larger than ${formatSize(LIMITS.valueBytes)}`);
    throw new SecretRefError('invalid-input', 'git lacks its content');
  }

  private readFromDisk(blob: string): Buffer | undefined {
    const content = this.smallFiles.get(blob) ?? readRegularFile(blob.slice(ON_DISK.length));
    if (content && content.length < LARGEST_KEPT_FILE) this.smallFiles.set(blob, content);
    return content;
  }

  /** It is undefined for a file that is not encrypted, and rejects for a damaged one. `text` saves reading it again. */
  sopsVersionOf(path: string, blob: string, text?: string): Promise<SopsVersion | undefined> {
    return getOrCreate(this.sopsByBlob, blob, async () => {
      const content = text ?? decodeLeniently(await this.read(blob));
      return containsSopsCiphertext(content) ? this.sopsVersions.read(path, content) : undefined;
    });
  }

  async sourceOf(path: string, blob: string): Promise<InputSource> {
    const name = this.nameOf(path);
    return toFileSource({ name, path: name, realPath: path, folder: dirname(path) }, await this.read(blob));
  }

  /** The paths at which the folder, or one above it, may have a kustomization. */
  kustomizationsAbove(folder: string): string[] {
    return getOrCreate(this.kustomizationPaths, folder, () =>
      isWithin(this.workTree, folder)
        ? [...kustomizationFilesIn(folder), ...this.kustomizationsAbove(dirname(folder))]
        : [],
    );
  }

  /** It is undefined unless the kustomization may make a generator's file or a patch of another file. */
  kustomizationOf(path: string, blob: string): Promise<InputSource | undefined> {
    return getOrCreate(this.kustomizationsByBlob, `${blob} ${path}`, async () => {
      const source = await this.sourceOf(path, blob);
      return !source.decodeError && MAY_GIVE_ROLE.test(source.text) ? source : undefined;
    });
  }

  /** Works on so many blobs at a time that git need not wait, and so few that they fit into memory. */
  async forEachInTurn<Item>(items: readonly Item[], work: (item: Item) => Promise<void>): Promise<void> {
    const queue = items.values();
    const takeTurns = async (): Promise<void> => {
      for (const item of queue) await work(item);
    };
    await Promise.all(Array.from({ length: BLOBS_AT_A_TIME }, takeTurns));
  }

  /** Whether today's project file leaves the path out. */
  isExcluded(path: string): boolean {
    return this.selection.isExcluded(path);
  }

  /** A file as the user would type it. */
  nameOf(path: string): string {
    return slashedRelative(this.model.workspace.cwd, path);
  }

  close(): void {
    this.blobs.close();
  }
}

/** The files of a commit, of git's index or of the work tree. Nothing is checked out. */
export class Snapshot {
  private ownResolver: Resolver | undefined;

  /** `workspace` finds files in this state. Commits that have the same files may share one. */
  constructor(
    readonly versions: Versions,
    readonly blobAt: BlobFinder,
    readonly workspace = workspaceOver(versions, blobAt),
  ) {}

  /** The work tree, with the files that git ignores too, since a reference may name one. `known` has blobs that are as on the disk. */
  static ofWorkTree(versions: Versions, known?: ReadonlyMap<string, string>): Snapshot {
    const { workspace } = versions.model;
    const found = new Map<string, boolean>();
    const exists = (path: string): boolean =>
      getOrCreate(found, path, () => workspace.exists(path) && workspace.contains(workspace.resolveBeside(path)));
    return new Snapshot(versions, (path) => known?.get(path) ?? (exists(path) ? ON_DISK + path : undefined), workspace);
  }

  /** It reads stores and other files as they are in this state. */
  get resolver(): Resolver {
    const { versions, workspace, blobAt } = this;
    this.ownResolver ??= workspace.past ? versions.resolver.over(workspaceOver(versions, blobAt)) : versions.resolver;
    return this.ownResolver;
  }

  async sopsVersionOf(path: string): Promise<SopsVersion | undefined> {
    const blob = this.blobAt(path);
    return blob === undefined ? undefined : this.versions.sopsVersionOf(path, blob);
  }

  async sourceOf(path: string): Promise<InputSource | undefined> {
    const blob = this.blobAt(path);
    return blob === undefined ? undefined : this.versions.sourceOf(path, blob);
  }

  /** The kustomizations that may give the file a role. kustomize takes no file from outside their own folders. */
  async kustomizationsNaming(file: string): Promise<InputSource[]> {
    const { versions } = this;
    const found: InputSource[] = [];
    for (const path of versions.kustomizationsAbove(dirname(file))) {
      const blob = path === file ? undefined : this.blobAt(path);
      const source = blob === undefined ? undefined : await versions.kustomizationOf(path, blob);
      if (source?.text.includes(basename(file))) found.push(source);
    }
    return found;
  }
}

function workspaceOver(versions: Versions, blobAt: BlobFinder): Workspace {
  const workspace = new Workspace(versions.model.workspace.cwd, [versions.workTree], false, {
    has: (path) => blobAt(path) !== undefined,
    async read(path) {
      const blob = blobAt(path);
      return blob === undefined ? undefined : versions.read(blob);
    },
  });
  workspace.helmfiles = versions.model.helmfiles;
  return workspace;
}

/** Runs work on the states of a folder's work tree, and ends the git that reads them. */
export async function withVersions<T>(
  folder: string | undefined,
  { model, resolver }: { readonly model: ProjectModel; readonly resolver: Resolver },
  work: (versions: Versions) => Promise<T>,
): Promise<T> {
  const { workspace } = model;
  const tree = workspace.workTreeOf(folder) ?? workspace.projectRootOf(folder);
  if (tree === undefined) throw new SecretRefError('failed', 'this needs git, and there is no git work tree here');
  // A broken project file must not pass for a fault of each file that is read.
  model.projectAt(folder);
  const versions = new Versions(tree, model, resolver);
  try {
    return await work(versions);
  } finally {
    versions.close();
  }
}

/** A version that is damaged, or closed to this user, is a result like any other. Any other error is thrown on. */
export function asFailure(error: unknown): SecretRefError {
  if (error instanceof SecretRefError && error.code !== 'interrupted') return error;
  throw error;
}
