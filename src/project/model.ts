import { existsSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { PROJECT_FILE, type Project } from '../core/project.js';
import { getOrCreate } from '../core/util/get-or-create.js';
import type { ProjectView, TreeCheck } from '../functions/pipeline/project-view.js';
import type { Source } from '../manifest/source.js';
import type { Resolver } from '../resolver/resolver.js';
import { isWithin, slashedRelative } from '../system/paths.js';
import type { Workspace } from '../system/workspace.js';
import { defaultProject, readProjectFile } from './config/project-file.js';
import { HelmfileIndex } from './routes/helmfile-index.js';
import type { ModelParts, Survey, SurveyRequest } from './survey.js';
import type { UseIndex } from './uses.js';
import type { TreeListing } from './walk.js';
import { type TreeEntry, walkTree } from './walk.js';

/** Tools keep their caches here, and no deploy starts from one. */
const CACHE_FOLDERS = new Set(['node_modules', '.terraform', '.terragrunt-cache', '.venv', '.cache']);

/**
 * The one picture of a project, which every command asks. Each part is worked out on the first question and then kept,
 * so a run on a pipe reads no file and starts no git until it needs to. Paths are real.
 */
export class ProjectModel implements ProjectView, ModelParts {
  private readonly projects = new Map<string, Project>();
  private readonly ignoredByFolder = new Map<string, Promise<Set<string>>>();
  private readonly listings = new Map<string, Promise<TreeListing>>();
  private readonly listingsWithoutGit = new Map<string, TreeEntry[]>();
  private readonly surveys = new Map<string, Promise<Survey>>();
  private readonly usesByInput = new WeakMap<readonly Source[], Promise<UseIndex>>();
  private nestedRoots: string[] | undefined;

  readonly helmfiles = new HelmfileIndex(this);

  constructor(readonly workspace: Workspace) {
    workspace.helmfiles = this.helmfiles;
  }

  /** A tree without a project file has the default settings. A folder that lies in no tree has those of the caller's. */
  projectAt(folder: string | undefined): Project {
    const { workspace } = this;
    const root = workspace.rootOf(folder);
    return getOrCreate(this.projects, root, () =>
      workspace.projectRootOf(root) === root
        ? readProjectFile(root, slashedRelative(workspace.cwd, join(root, PROJECT_FILE)))
        : defaultProject(root),
    );
  }

  /**
   * All that may refer to a folder's stores: its git work tree, else its project, else the working directory. It is
   * undefined where that would be the home directory or `/`.
   */
  treeOf(folder: string | undefined): string | undefined {
    const { workspace } = this;
    const root = workspace.rootOf(folder);
    const tree = workspace.workTreeOf(root) ?? root;
    return workspace.contains(tree) ? tree : undefined;
  }

  /** The untracked files and folders under a folder that git ignores. A folder stands for all that is in it. */
  ignoredUnder(folder: string): Promise<Set<string>> {
    return getOrCreate(this.ignoredByFolder, folder, async () =>
      this.workspace.workTreeOf(folder) === undefined ? new Set<string>() : (await loadGit()).listGitIgnored(folder),
    );
  }

  async findIgnored(paths: readonly string[], { isForWrite = false } = {}): Promise<Set<string>> {
    const asking = [...this.groupByWorkTree(paths)].map(async ([workTree, own]) => {
      const git = await loadGit();
      if (isForWrite) await git.requireGitForWrite(own, workTree);
      return git.findGitIgnored(own, workTree);
    });
    return new Set((await Promise.all(asking)).flatMap((ignored) => [...ignored]));
  }

  async findUntracked(paths: readonly string[]): Promise<Set<string>> {
    const untracked = new Set<string>();
    for (const [workTree, own] of this.groupByWorkTree(paths)) {
      const tracked = await (await loadGit()).listTracked(workTree);
      for (const path of tracked ? own : []) if (!tracked?.has(path) && existsSync(path)) untracked.add(path);
    }
    return untracked;
  }

  /** What lies under a folder, without `node_modules` and what git ignores. Nested projects and repositories count. */
  list(root: string): Promise<TreeListing> {
    return getOrCreate(this.listings, root, async () => {
      const ignored = await this.ignoredUnder(root);
      const failures: unknown[] = [];
      const entries = walkTree(root, {
        entersFolder: (folder, name) => name !== 'node_modules' && !ignored.has(folder),
        onFailure: (error) => failures.push(error),
      });
      return { entries: entries.filter(({ path }) => !ignored.has(path)), failures };
    });
  }

  /** The same for a deploy, which starts no git, and so sees ignored files too. Only the caches of tools are left out. */
  listWithoutGit(root: string): readonly TreeEntry[] {
    return getOrCreate(this.listingsWithoutGit, root, () =>
      walkTree(root, { entersFolder: (_folder, name) => !CACHE_FOLDERS.has(name) }),
    );
  }

  /** The links of a file's tree that lead to it, or to a folder that it lies in and they do not. */
  async linksTo(file: string): Promise<string[]> {
    const tree = this.treeOf(dirname(file));
    const { entries = [] } = tree === undefined ? {} : await this.list(tree);
    const leadsToFile = ({ path, realPath }: TreeEntry): boolean =>
      path !== realPath && isWithin(realPath, file) && !isWithin(realPath, path);
    return entries.filter(leadsToFile).map(({ path }) => path);
  }

  /** The content of every file of some trees, and who uses which stored key in them. */
  survey(request: SurveyRequest, resolver: Resolver): Promise<Survey> {
    const read = async (): Promise<Survey> => (await import('./survey.js')).surveyTrees(this, request, resolver);
    if (request.given?.length) return read();
    return getOrCreate(this.surveys, JSON.stringify([request.roots, request.isThorough]), read);
  }

  usesAround(sources: readonly Source[], resolver: Resolver): Promise<UseIndex> {
    return getOrCreate(this.usesByInput, sources, async () => {
      // Where there is neither a project nor git, a pipe gives no reason to take the working directory for a tree.
      const inTrees = sources.filter(
        ({ folder, realPath }) => realPath !== undefined || this.workspace.hasRoot(folder),
      );
      const folders = new Set(inTrees.map(({ folder }) => folder));
      const roots = [...new Set([...folders].flatMap((folder) => this.treeOf(folder) ?? []))];
      const given = sources.filter(({ isGitIgnored }) => !isGitIgnored);
      return (await this.survey({ roots, given }, resolver)).uses;
    });
  }

  async checkTree(request: TreeCheck): Promise<void> {
    if (request.sources.every(({ realPath }) => realPath === undefined)) return;
    await (await import('./check-tree.js')).checkTree(this, request);
  }

  /**
   * The projects below the working directory that have a file at this relative path. A pipe does not
   * say where its manifests come from, so it could mean any of these.
   */
  nestedRootsHaving(path: string): string[] {
    this.nestedRoots ??= this.findNestedRoots();
    return this.nestedRoots.filter((root) => existsSync(resolve(root, path)));
  }

  /** Forgets what was read, since the files may have changed. */
  clearCache(): void {
    for (const cache of [this.projects, this.ignoredByFolder, this.listings, this.listingsWithoutGit, this.surveys])
      cache.clear();
    this.helmfiles.clearCache();
    this.nestedRoots = undefined;
  }

  private groupByWorkTree(paths: readonly string[]): Map<string, string[]> {
    const byWorkTree = new Map<string, string[]>();
    for (const path of new Set(paths)) {
      const workTree = this.workspace.workTreeOf(dirname(path));
      if (workTree !== undefined) getOrCreate(byWorkTree, workTree, () => []).push(path);
    }
    return byWorkTree;
  }

  /** Every piped deploy pays for this, so it starts no git and leaves out dot-folders, where tools keep their caches. */
  private findNestedRoots(): string[] {
    const { cwd } = this.workspace;
    if (!this.workspace.hasRoot()) return [];
    const entries = walkTree(cwd, {
      entersFolder: (_folder, name) => name !== 'node_modules' && !name.startsWith('.'),
    });
    const roots = entries.filter(({ path }) => basename(path) === PROJECT_FILE).map(({ path }) => dirname(path));
    const isExcluded = (root: string): boolean => {
      const outer = this.projectAt(cwd);
      return outer.isExcluded(slashedRelative(outer.root, join(root, PROJECT_FILE)));
    };
    return roots.filter((root) => root !== cwd && !isExcluded(root));
  }
}

const loadGit = () => import('./git/status.js');
