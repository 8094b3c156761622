import { existsSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { PROJECT_FILE } from '../core/project.js';
import { pathIn, realPath } from './paths.js';

/** The mode bits of a folder such as /tmp, in which every user may create files. */
const STICKY_AND_WORLD_WRITABLE = 0o1002;

/** Finds the git work tree and the project that a folder belongs to. It takes and gives real paths. */
export class RootFinder {
  readonly home = realPath(resolve(process.env.HOME ?? process.env.USERPROFILE ?? '/'));
  private readonly workTrees = new Map<string, string | undefined>();
  private readonly projectRoots = new Map<string, string | undefined>();

  constructor(private readonly hasFile: (path: string) => boolean = existsSync) {}

  /** The project's root, else the work tree's. */
  rootOf(folder: string): string | undefined {
    return this.projectRootOf(folder) ?? this.workTreeOf(folder);
  }

  workTreeOf(folder: string): string | undefined {
    const nearest = this.nearestWorkTree(folder);
    return nearest !== undefined && this.mayBeRoot(nearest) ? nearest : undefined;
  }

  projectRootOf(folder: string): string | undefined {
    if (!this.projectRoots.has(folder)) this.projectRoots.set(folder, this.seekProjectFile(folder));
    return this.projectRoots.get(folder);
  }

  /** Everything under a root may be read, so the home directory and `/` are never one. */
  mayBeRoot(folder: string): boolean {
    return folder !== this.home && folder !== dirname(folder);
  }

  mayBeProjectRoot(folder: string): boolean {
    return this.mayBeRoot(folder) && !isSharedByAllUsers(folder);
  }

  clearCache(): void {
    this.workTrees.clear();
    this.projectRoots.clear();
  }

  private seekProjectFile(folder: string): string | undefined {
    if (!this.mayBeRoot(folder)) return undefined;
    if (this.hasFile(pathIn(folder, PROJECT_FILE)) && this.mayBeProjectRoot(folder)) return folder;
    return this.nearestWorkTree(folder) === folder ? undefined : this.projectRootOf(dirname(folder));
  }

  private nearestWorkTree(folder: string): string | undefined {
    if (this.workTrees.has(folder)) return this.workTrees.get(folder);
    let workTree: string | undefined;
    if (existsSync(pathIn(folder, '.git'))) workTree = folder;
    else if (dirname(folder) !== folder) workTree = this.nearestWorkTree(dirname(folder));
    this.workTrees.set(folder, workTree);
    return workTree;
  }
}

/** Another user could have left a project file there, to choose where our values go. */
function isSharedByAllUsers(folder: string): boolean {
  return (
    ((statSync(folder, { throwIfNoEntry: false })?.mode ?? 0) & STICKY_AND_WORLD_WRITABLE) === STICKY_AND_WORLD_WRITABLE
  );
}
