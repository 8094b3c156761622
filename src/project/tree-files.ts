import { dirname, relative, resolve } from 'node:path';
import { kustomizeText } from '../manifest/kustomization/fields.js';
import { KustomizationGraph, kustomizationFilesIn } from '../manifest/kustomization/graph.js';
import type { Kustomization } from '../manifest/kustomization/kustomization.js';
import { readRegularFile } from '../system/read-file.js';
import type { Workspace } from '../system/workspace.js';
import type { InputSource } from './input.js';
import { toFileSource } from './input.js';

/** Reads the files that kustomizations name, each once. A file that is absent or outside the work tree is not read. */
export class TreeFiles {
  /** The files by their real paths. */
  readonly sources = new Map<string, InputSource>();
  readonly realPaths = new Map<string, string>();
  private readonly tried = new Set<string>();

  constructor(private readonly workspace: Workspace) {}

  realPathOf(path: string): string {
    const real = this.workspace.resolveBeside(path);
    if (real !== path) this.realPaths.set(path, real);
    return real;
  }

  /** Gives the source only if it has not been asked for before. */
  readOnce(path: string): InputSource | undefined {
    const real = this.realPathOf(path);
    if (this.tried.has(real)) return undefined;
    this.tried.add(real);
    const source = this.read(real);
    if (source) this.sources.set(real, source);
    return source;
  }

  /** Keeps `readOnce` from reading a file that the caller has already. */
  markAsRead(real: string): void {
    this.tried.add(real);
  }

  private read(real: string): InputSource | undefined {
    if (!this.workspace.contains(real)) return undefined;
    const path = relative(this.workspace.cwd, real);
    try {
      const bytes = readRegularFile(real);
      return (
        bytes &&
        toFileSource({ name: path, path, realPath: real, folder: dirname(real), foundInDirectory: true }, bytes)
      );
    } catch {
      // A folder, or a file that kustomize could not read either, holds nothing that a build would deploy.
      return undefined;
    }
  }
}

/** The files of patches, replacements and plugin configs that a kustomization names. */
export function instructionFilesOf(kustomization: Kustomization, graph: KustomizationGraph): string[] {
  const { pluginPaths, patches, replacements, folder } = kustomization;
  const replacementFiles = replacements.flatMap((entry) => kustomizeText(entry, 'path') ?? []);
  return [
    ...pluginPaths,
    ...pluginPaths.flatMap((path) => graph.kustomizationIn(path)?.resources ?? []),
    ...patches.flatMap(({ file }) => file ?? []),
    ...replacementFiles.map((path) => resolve(folder, path)),
  ];
}

/** Every local file that goes into the build of a folder. */
export function readBuildFiles(folder: string, workspace: Workspace): KustomizationGraph {
  const files = new TreeFiles(workspace);
  const buildGraph = (): KustomizationGraph =>
    new KustomizationGraph({ cwd: workspace.cwd, sources: [...files.sources.values()], realPaths: files.realPaths });
  let graph = buildGraph();
  for (let wanted = [workspace.resolveBeside(folder)]; ; ) {
    const known = files.sources.size + files.realPaths.size;
    for (const path of wanted) {
      files.readOnce(path);
      // What is no file may be a folder.
      if (!files.sources.has(files.realPathOf(path)))
        for (const each of kustomizationFilesIn(path)) files.readOnce(each);
    }
    if (files.sources.size + files.realPaths.size === known) return graph;
    graph = buildGraph();
    wanted = graph.kustomizations.flatMap((kustomization) => pathsNamedBy(kustomization, graph));
  }
}

export function pathsNamedBy(kustomization: Kustomization, graph: KustomizationGraph): string[] {
  const { resources, components, generators } = kustomization;
  const generatorFiles = generators.flatMap(({ files }) => files.map(({ path }) => path));
  return [...resources, ...components, ...generatorFiles, ...instructionFilesOf(kustomization, graph)];
}
