import { existsSync } from 'node:fs';
import type { Report } from '../core/report.js';
import type { SurroundingFiles } from '../functions/pipeline/stage.js';
import { isEnvFileName } from '../manifest/embedded/env-file.js';
import { declarationLocation } from '../manifest/embedded/generator-secrets.js';
import { KustomizationGraph } from '../manifest/kustomization/graph.js';
import type { GeneratorFile, Kustomization } from '../manifest/kustomization/kustomization.js';
import { isKustomizationFile } from '../manifest/kustomization/kustomization.js';
import { outermostResource } from '../manifest/kustomization/nested-yaml.js';
import type { Source } from '../manifest/source.js';
import { isWithin } from '../system/paths.js';
import type { FileSelection } from './file-selection.js';
import type { Input, InputSource, OtherFile } from './input.js';
import { toRawSource, withoutUndecodable } from './input.js';
import type { ProjectModel } from './model.js';
import { ProjectRoutes } from './routes/routes.js';
import { instructionFilesOf, pathsNamedBy, TreeFiles } from './tree-files.js';
import type { TreeEntry, TreeListing } from './walk.js';

export interface SurroundingFilesRequest {
  readonly model: ProjectModel;
  /** `input` leaves out the kustomizations that say nothing of Secrets, and the patches of those around the input. */
  readonly scope: 'input' | 'tree';
  readonly valueKeys: readonly string[];
  /** Without it nothing is excluded. */
  readonly selection?: FileSelection;
  /** Where changed files go. Without it only what is printed is kept. */
  readonly sink?: 'in-place' | 'directory';
  readonly outputDir?: string;
}

/**
 * Reads what the input's kustomizations name, and the kustomizations around the input. A generator's file joins the
 * input where it can be written back.
 */
export async function readSurroundingFiles(
  given: Input,
  request: SurroundingFilesRequest,
  report: Report,
): Promise<{ readonly input: Input; readonly surroundingFiles: SurroundingFiles }> {
  const reader = new SurroundingsReader(given, request, report);
  await reader.readTreeKustomizations();
  const graph = reader.readInstructionFiles();
  reader.readGeneratorFiles(graph);
  return reader.finish();
}

class SurroundingsReader {
  private readonly around: TreeFiles;
  /** The input's sources in their order. A stream is its own key. */
  private readonly input = new Map<string | InputSource, InputSource>();
  private readonly others: Map<string, OtherFile>;
  private readonly listings = new Map<string, TreeListing>();

  constructor(
    private readonly given: Input,
    private readonly request: SurroundingFilesRequest,
    private readonly report: Report,
  ) {
    this.around = new TreeFiles(request.model.workspace);
    this.others = new Map(given.others.map((other) => [other.realPath, other]));
    for (const source of given.sources) {
      const { realPath: real } = source;
      this.input.set(
        real ?? source,
        real !== undefined && (isEnvFileName(real) || real.endsWith('.ini')) ? toRawSource(source) : source,
      );
      if (real !== undefined) this.around.markAsRead(real);
    }
  }

  async readTreeKustomizations(): Promise<void> {
    const { model } = this.request;
    const folders = this.given.sources.some(({ realPath: real }) => real !== undefined) ? this.given.folders : [];
    for (const root of new Set(folders.flatMap((folder) => this.treeAround(folder) ?? []))) {
      // What cannot be listed out there is no fault of the input.
      const { entries } = await model.list(root);
      for (const { path } of entries) if (isKustomizationFile(path)) this.around.readOnce(path);
      // Flux and Argo CD take their paths from the repository, which may begin above the project.
      const tree = model.treeOf(root);
      if (tree === undefined) continue;
      const listing = await model.list(tree);
      this.listings.set(tree, { ...listing, entries: listing.entries.concat(this.entriesToBeMade()) });
    }
  }

  /** A plugin's config may name patches in turn, so this goes on until nothing is new. */
  readInstructionFiles(): KustomizationGraph {
    for (;;) {
      const graph = this.buildGraph();
      let isComplete = true;
      for (const kustomization of graph.kustomizations) {
        const isOwn = this.isInInput(kustomization);

        if (this.request.scope !== 'tree' && !isOwn) continue;
        // A resource with an unusual extension is a manifest all the same.
        const resources = kustomization.resources.filter((path) => isOwn && this.others.has(path));
        for (const path of [...instructionFilesOf(kustomization, graph), ...resources]) {
          const source = this.around.readOnce(path);
          if (source) isComplete = false;
          if (source && isOwn && this.others.has(this.around.realPathOf(path))) this.joinInput(source);
        }
        if (this.request.scope === 'tree') this.noteLinks(kustomization, graph);
      }
      if (isComplete) return graph;
    }
  }

  readGeneratorFiles(graph: KustomizationGraph): void {
    for (const kustomization of graph.kustomizations) {
      for (const generator of kustomization.generators.filter(({ kind }) => kind === 'Secret')) {
        for (const file of generator.files) this.readGeneratorFile(file, kustomization);
      }
    }
  }

  finish(): { readonly input: Input; readonly surroundingFiles: SurroundingFiles } {
    const { model, scope, valueKeys, sink, outputDir } = this.request;
    const { workspace } = model;
    const sources = [...this.input.values()];
    const kept = new Set(sources.filter(({ foundInDirectory }) => sink || !foundInDirectory).map(({ name }) => name));
    const readOnlySources = [...this.around.sources.values()].filter(({ decodeError }) => !decodeError);
    const readOnly = new Set<Source>(readOnlySources);
    return {
      input: withoutUndecodable(
        { ...this.given, sources, others: this.given.others.filter(({ realPath: real }) => this.others.has(real)) },
        this.report,
      ),
      surroundingFiles: {
        cwd: workspace.cwd,
        readOnlySources,
        realPaths: this.around.realPaths,
        onlyWithSecrets: scope !== 'tree',
        valueKeys,
        routes: new ProjectRoutes(model, this.listings, [...sources, ...readOnlySources]),
        isCopied: sink !== 'in-place',
        leavesIgnoredFolder: (file) => this.request.selection?.leavesIgnoredFolder(file) === true,
        outputFolder: outputDir && workspace.resolveBeside(outputDir),
        keepsChangesTo: (source) => kept.has(source.name) && !readOnly.has(source),
      },
    };
  }

  private readGeneratorFile({ path, writtenPath, item }: GeneratorFile, kustomization: Kustomization): void {
    const { model, selection } = this.request;
    const real = this.around.realPathOf(path);
    const inInput = this.input.get(real);
    if (inInput) {
      this.input.set(real, toRawSource(inInput));
      return;
    }
    if (!this.isInInput(kustomization) || selection?.isExcluded(real)) return;
    if (!model.workspace.contains(real)) {
      const location = declarationLocation({ resource: kustomization.resource, node: item });
      this.report.warn('refused', `the file ${writtenPath} is outside the work tree and was not looked at`, location);
      return;
    }
    const source = this.around.readOnce(real) ?? this.around.sources.get(real);
    if (!source) return;
    const raw = { ...toRawSource(source), isGitIgnored: selection?.isGitIgnored(real) };
    this.around.sources.set(real, raw);
    this.joinInput(raw);
  }

  private joinInput(source: InputSource): void {
    const { sink, selection } = this.request;
    const real = source.realPath ?? '';
    const other = this.others.get(real);
    const canBeWritten = sink === 'in-place' || (sink === 'directory' && other !== undefined);
    if (!canBeWritten && source.rawEncoding) return;
    const place = other && { name: other.path, path: other.path, relativePath: other.relativePath };
    this.input.set(real, { ...source, ...place, isGitIgnored: selection?.isGitIgnored(real) });
    this.around.sources.delete(real);
    this.others.delete(real);
  }

  /** The graph joins files by their real paths. */
  private noteLinks(kustomization: Kustomization, graph: KustomizationGraph): void {
    for (const path of pathsNamedBy(kustomization, graph)) this.around.realPathOf(path);
  }

  /** Flux takes a folder's files without naming them, and so also the one that `set` is about to make. */
  private entriesToBeMade(): TreeEntry[] {
    const [source, ...others] = this.given.sources;
    const path = others.length === 0 ? source?.realPath : undefined;
    return path === undefined || existsSync(path) ? [] : [{ path, realPath: path, leadsTo: 'file' }];
  }

  private treeAround(folder: string): string | undefined {
    const { workspace } = this.request.model;
    const candidates = [workspace.rootOf(folder), workspace.resolveBeside(folder)];
    return candidates.find((root) => workspace.contains(root) && isWithin(root, workspace.resolveBeside(folder)));
  }

  private isInInput({ resource }: Kustomization): boolean {
    const { source } = outermostResource(resource);
    return source.realPath === undefined || this.input.has(source.realPath);
  }

  private buildGraph(): KustomizationGraph {
    return new KustomizationGraph({
      cwd: this.request.model.workspace.cwd,
      sources: [...this.input.values(), ...this.around.sources.values()],
      realPaths: this.around.realPaths,
      onlyWithSecrets: this.request.scope !== 'tree',
    });
  }
}
