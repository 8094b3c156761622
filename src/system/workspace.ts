import { existsSync, lstatSync, type Stats } from 'node:fs';
import { basename, dirname, isAbsolute, resolve } from 'node:path';
import { getOrCreate } from '../core/util/get-or-create.js';
import { isWithin, pathIn, realPath, slashedRelative, withSlashes } from './paths.js';
import { readRegularFile } from './read-file.js';
import { RootFinder } from './roots.js';

interface Candidate {
  readonly real: string;
  readonly exists: boolean;
}

/** A helmfile that resolves the references of a file itself. Paths are real. */
export interface HelmfileReader {
  readonly file: string;
  /** The helmfile or folder that the user runs, which is this one or includes it. */
  readonly top: string;
  /** helmfile seeks the file of a reference from here, and nowhere else. */
  readonly workingFolder: string;
  readonly isCertain: boolean;
  /** Whether it lists the file under `secrets`, and so has helm-secrets decrypt it. */
  readonly decrypts?: boolean;
}

export interface HelmfileReaders {
  of(file: string): readonly HelmfileReader[];
  /** The working folders of the helmfiles that read any file of a folder. */
  workingFoldersFor(folder: string): readonly string[];
  /** Each helmfile that was met and could not be read, with the cause. */
  describeSkipped(): string[];
}

/** The files of a commit, which a workspace may have in place of the disk's. Links are still followed as they are today. */
export interface PastTree {
  has(path: string): boolean;
  read(path: string): Promise<Buffer | undefined>;
}

const GIT_FOLDER = /(?:^|[\\/])\.git(?:$|[\\/])/i;

/**
 * Knows where relative files are sought, and which files count as the repository's. A folder that is passed in may be
 * relative to the working directory, and an absent one is the working directory. Every path that comes out is real.
 */
export class Workspace {
  readonly cwd: string;
  /** The root that the working directory lies in, else that of the first input, else the working directory. */
  readonly root: string;
  /** The model of the project sets this. The first question reads the whole tree, so manifests must not ask. */
  helmfiles: HelmfileReaders | undefined;
  private readonly roots: RootFinder;
  /** The default rules allow the files under these. */
  private readonly readableFolders: readonly string[];
  private readonly containedFiles = new Map<string, boolean>();
  private readonly realFolders = new Map<string, string>();
  private readonly realFiles = new Map<string, string>();
  private readonly candidatesByFolder = new Map<string | undefined, Map<string, string[]>>();

  constructor(
    cwd: string,
    inputFolders: readonly string[] = [],
    /** Files are sought from the working directory alone, as vals does. */
    private readonly cwdOnly = false,
    readonly past?: PastTree,
  ) {
    this.roots = new RootFinder(past?.has);
    this.cwd = realPath(resolve(cwd));
    const starts = [this.cwd, ...new Set(inputFolders.map((folder) => this.realFolder(folder)))];
    const roots = starts.map((start) => this.roots.rootOf(start)).filter((root) => root !== undefined);
    const workTrees = starts.map((start) => this.roots.workTreeOf(start));
    this.root = roots[0] ?? this.cwd;
    // Outside git, nothing but the folders that were named tells what belongs to the repository.
    const named = workTrees[0] === undefined ? starts.filter((start) => this.roots.mayBeRoot(start)) : [];
    this.readableFolders = [...new Set([...roots, ...workTrees, ...named])].filter((folder) => folder !== undefined);
  }

  /** The root of the project that a manifest's folder lies in. */
  projectRootOf(folder?: string): string | undefined {
    return this.roots.projectRootOf(this.realFolder(folder));
  }

  /** A project file counts for nothing in the home directory, in `/`, or in a folder such as /tmp. */
  mayBeProjectRoot(folder: string): boolean {
    return this.roots.mayBeProjectRoot(folder);
  }

  workTreeOf(folder?: string): string | undefined {
    return this.roots.workTreeOf(this.realFolder(folder));
  }

  /** A manifest has the root of its own project or work tree. One that lies in neither has the caller's. */
  rootOf(folder?: string): string {
    return this.roots.rootOf(this.realFolder(folder)) ?? this.root;
  }

  /** Whether `rootOf` finds a project or a work tree, and does not just fall back on the working directory. */
  hasRoot(folder?: string): boolean {
    return this.roots.rootOf(this.rootOf(folder)) !== undefined;
  }

  /** The different files that `path` names in a manifest. If there is none, the one place where it would be created. */
  findCandidates(path: string, manifestFolder?: string): string[] {
    const candidatesByPath = getOrCreate(this.candidatesByFolder, manifestFolder, () => new Map<string, string[]>());
    return getOrCreate(candidatesByPath, path, () => {
      let firstSought = path;
      for (const bases of this.searchRounds(manifestFolder)) {
        const existing = new Set<string>();
        for (const [index, base] of bases.entries()) {
          if (bases.indexOf(base) < index) continue;
          const sought = resolve(base, path);
          if (index === 0) firstSought = sought;
          const real = this.findExisting(sought);
          if (real !== undefined) existing.add(real);
          if (index === 0 && real !== undefined && this.isFromRoot(path, manifestFolder)) break;
        }
        if (existing.size > 0) return [...existing];
      }
      return this.findFromHelmfiles(path, manifestFolder) ?? [this.examine(firstSought).real];
    });
  }

  /** The other places where a file would make `path` name two, given that it is to name `file`. They need not exist. */
  findRivalPlaces(path: string, manifestFolder: string | undefined, file: string): string[] {
    const rounds = this.searchRounds(manifestFolder).map((bases) =>
      bases.map((base) => this.resolveBeside(path, base)),
    );
    if (rounds[0]?.[0] === file && this.isFromRoot(path, manifestFolder)) return [];
    const ownRound = rounds.findIndex((places) => places.includes(file));
    const places = ownRound === -1 ? rounds : rounds.slice(0, ownRound + 1);
    return [...new Set(places.flat())].filter((place) => place !== file);
  }

  /** The real path of `path`, taken from a folder. */
  resolveBeside(path: string, folder?: string): string {
    const realFolder = this.realFolder(folder);
    return getOrCreate(this.realFiles, `${realFolder}\0${path}`, () => this.examine(resolve(realFolder, path)).real);
  }

  exists(path: string): boolean {
    return this.examine(resolve(this.cwd, path)).exists;
  }

  /** It is undefined if there is no such file. */
  async readFile(path: string): Promise<Buffer | undefined> {
    return this.past ? this.past.read(path) : readRegularFile(path);
  }

  contains(file: string): boolean {
    return getOrCreate(this.containedFiles, file, () =>
      this.readableFolders.some((folder) => this.opens(folder, file)),
    );
  }

  /** The spelling that finds `file` from any manifest with the same root, if the file lies under that root. */
  pathFromRoot(file: string, manifestFolder?: string): string | undefined {
    const root = this.rootOf(manifestFolder);
    return isWithin(root, file) ? slashedRelative(root, file) : undefined;
  }

  /** The spellings by which a policy pattern may name a file. */
  spellings(file: string): string[] {
    return [withSlashes(file), slashedRelative(this.cwd, file), slashedRelative(this.root, file)];
  }

  clearCache(): void {
    this.candidatesByFolder.clear();
    this.realFolders.clear();
    this.realFiles.clear();
    this.roots.clearCache();
  }

  /** A path in a helmfile's values starts at the helmfile. One that climbs does so even if the file is not there yet. */
  private findFromHelmfiles(path: string, manifestFolder: string | undefined): string[] | undefined {
    if (this.cwdOnly || manifestFolder === undefined || isAbsolute(path)) return undefined;
    const folders = this.helmfiles?.workingFoldersFor(this.realFolder(manifestFolder)) ?? [];
    const places = [...new Set(folders.map((folder) => this.resolveBeside(path, folder)))];
    const existing = places.filter((place) => this.exists(place));
    if (existing.length > 0) return existing;
    return path.startsWith('../') && places.length === 1 ? places : undefined;
  }

  /** The folders to search. A later round counts only if the earlier one finds nothing. */
  private searchRounds(manifestFolder: string | undefined): string[][] {
    if (this.cwdOnly) return [[this.cwd]];
    const folder = resolve(this.cwd, manifestFolder ?? '.');
    const root = this.rootOf(folder);
    const own = [root, folder];
    // A project file marks where paths start, so a run from any folder gives one answer. Without one, paths may have
    // been written from the caller's side, as vals takes them and as sanitize spells a store outside the tree.
    return this.projectRootOf(folder) === undefined ? [own, [this.cwd, this.root]] : [own];
  }

  /** `app/db.enc` in a manifest of `app/` is written from the root, even if there is an `app/app/db.enc` too. */
  private isFromRoot(path: string, manifestFolder: string | undefined): boolean {
    if (this.cwdOnly) return false;
    return path.startsWith(`${slashedRelative(this.rootOf(manifestFolder), this.realFolder(manifestFolder))}/`);
  }

  private opens(folder: string, file: string): boolean {
    if (!isWithin(folder, file) || GIT_FOLDER.test(file.slice(folder.length))) return false;
    // A working directory above the home directory must not open it.
    const { home } = this.roots;
    return !(isWithin(folder, home) && isWithin(home, file));
  }

  realFolder(folder = '.'): string {
    const known = this.realFolders.get(folder);
    if (known !== undefined) return known;
    // A folder is often asked for both by its relative and by its absolute path.
    const absolute = resolve(this.cwd, folder);
    const real = getOrCreate(this.realFolders, absolute, () => realPath(absolute));
    this.realFolders.set(folder, real);
    return real;
  }

  /** The real path of a file, if it exists. */
  private findExisting(path: string): string | undefined {
    // Working out the real path of a folder that is not there takes several failed system calls.
    const isFolderKnown = this.realFolders.has(dirname(path));
    if (!isFolderKnown && !this.past && !existsSync(path)) return undefined;
    const { real, exists } = this.examine(path);
    return exists ? real : undefined;
  }

  /** This takes one system call for most files, since many share a folder. */
  private examine(path: string): Candidate {
    const inRealFolder = pathIn(this.realFolder(dirname(path)), basename(path));
    if (this.past?.has(inRealFolder)) return { real: inRealFolder, exists: true };
    let stats: Stats | undefined;
    try {
      stats = lstatSync(inRealFolder, { throwIfNoEntry: false });
    } catch {
      // What cannot be looked at does not exist for us.
    }
    if (!stats?.isSymbolicLink()) return { real: inRealFolder, exists: !this.past && stats !== undefined };
    const real = realPath(inRealFolder);
    return { real, exists: this.past ? this.past.has(real) : existsSync(inRealFolder) };
  }
}
