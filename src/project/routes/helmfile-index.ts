import { dirname } from 'node:path';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { slashedRelative } from '../../system/paths.js';
import type { HelmfileReader, HelmfileReaders, Workspace } from '../../system/workspace.js';
import type { TreeEntry } from '../walk.js';
import { type Helmfile, type HelmfileReading, readHelmfiles } from './helmfiles.js';

interface IndexedTree extends HelmfileReading {
  readonly readersByFile: Map<string, HelmfileReader[]>;
  readonly foldersByFolder: Map<string, Set<string>>;
}

/** What the model knows of its trees. */
interface Trees {
  readonly workspace: Workspace;
  treeOf(folder: string | undefined): string | undefined;
  listWithoutGit(root: string): readonly TreeEntry[];
}

/** The helmfiles of each tree. A tree is read on the first question about it, without git, since a deploy may ask. */
export class HelmfileIndex implements HelmfileReaders {
  private readonly trees = new Map<string | undefined, IndexedTree>();

  constructor(private readonly model: Trees) {}

  around(folder: string | undefined): IndexedTree {
    const tree = this.model.treeOf(folder);
    return getOrCreate(this.trees, tree, () => {
      const entries = tree === undefined ? [] : this.model.listWithoutGit(tree);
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

export function readHelmfileRun(path: string, model: Trees): HelmfileRun {
  const { cwd } = model.workspace;
  const start = model.workspace.resolveBeside(path);
  const tree = model.treeOf(dirname(start)) ?? dirname(start);
  return { start, tree, ...readHelmfiles(model.listWithoutGit(tree), { path: start, cwd }) };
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
