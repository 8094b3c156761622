import { dirname } from 'node:path';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { slashedRelative } from '../../system/paths.js';
import type { HelmfileReader, HelmfileReaders } from '../../system/workspace.js';
import type { ModelParts } from '../survey.js';
import type { TreeEntry } from '../walk.js';
import { walkTree } from '../walk.js';
import { type Helmfile, type HelmfileReading, readHelmfiles } from './helmfiles.js';

interface IndexedTree extends HelmfileReading {
  readonly readersByFile: Map<string, HelmfileReader[]>;
  readonly foldersByFolder: Map<string, Set<string>>;
}

/** Tools keep their caches here, and no deploy starts from one. */
const CACHE_FOLDERS = new Set(['node_modules', '.terraform', '.terragrunt-cache', '.venv', '.cache']);

/** The helmfiles of each tree. A tree is read on the first question about it, without git, since a deploy may ask. */
export class HelmfileIndex implements HelmfileReaders {
  private readonly trees = new Map<string | undefined, IndexedTree>();

  constructor(private readonly treeOf: (folder: string | undefined) => string | undefined) {}

  around(folder: string | undefined): IndexedTree {
    const tree = this.treeOf(folder);
    return getOrCreate(this.trees, tree, () => {
      const entries = tree === undefined ? [] : walkWithoutCaches(tree);
      const reading = readHelmfiles(entries);
      return { ...reading, ...indexReaders(reading.helmfiles) };
    });
  }

  of(file: string): readonly HelmfileReader[] {
    return this.around(dirname(file)).readersByFile.get(file) ?? [];
  }

  workingFoldersFor(folder: string): string[] {
    return [...(this.around(folder).foldersByFolder.get(folder) ?? [])];
  }

  describeSkipped(): string[] {
    const skipped = [...this.trees.values()].flatMap((tree) => tree.skipped);
    return skipped.map(({ file, reason }) => `${slashedRelative(process.cwd(), file)} (it ${reason})`);
  }

  clearCache(): void {
    this.trees.clear();
  }
}

/** What `helmfile -f START` reads. */
export interface HelmfileRun extends HelmfileReading {
  readonly start: string;
  readonly tree: string;
}

export function readHelmfileRun(path: string, model: Pick<ModelParts, 'workspace' | 'treeOf'>): HelmfileRun {
  const { cwd } = model.workspace;
  const start = model.workspace.resolveBeside(path);
  const tree = model.treeOf(dirname(start)) ?? dirname(start);
  return { start, tree, ...readHelmfiles(walkWithoutCaches(tree), { path: start, cwd }) };
}

function walkWithoutCaches(tree: string): TreeEntry[] {
  return walkTree(tree, { entersFolder: (_folder, name) => !CACHE_FOLDERS.has(name) });
}

function indexReaders(helmfiles: readonly Helmfile[]): Omit<IndexedTree, keyof HelmfileReading> {
  const readersByFile = new Map<string, HelmfileReader[]>();
  const foldersByFolder = new Map<string, Set<string>>();
  for (const { file, top, workingFolder, takes } of helmfiles) {
    for (const { path, role, isCertain } of takes) {
      if (role === 'chart' || role === 'other') continue;
      // An environment's value is resolved only if a template passes it on to a release.
      const reader = {
        file,
        top,
        workingFolder,
        isCertain: isCertain && role !== 'environment',
        decrypts: isCertain && role === 'secrets',
      };
      getOrCreate(readersByFile, path, () => []).push(reader);
      getOrCreate(foldersByFolder, dirname(path), () => new Set()).add(workingFolder);
    }
  }
  return { readersByFile, foldersByFolder };
}
