import { basename, dirname, join } from 'node:path';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type {
  BuildPart,
  ChartPart,
  Decryptor,
  Delivery,
  DeployRoute,
  KsopsGenerator,
  Routes,
  ScriptLine,
  Substituter,
} from '../../functions/pipeline/routes.js';
import { positionOf } from '../../functions/pipeline/routes.js';
import type { Change, ChangedResource } from '../../manifest/kustomization/changes.js';
import { findChanges } from '../../manifest/kustomization/changes.js';
import { kustomizeList } from '../../manifest/kustomization/fields.js';
import type { Kustomization } from '../../manifest/kustomization/kustomization.js';
import { readResourcesAhead } from '../../manifest/read.js';
import type { Resource } from '../../manifest/resource.js';
import type { Source } from '../../manifest/source.js';
import { slashedRelative } from '../../system/paths.js';
import { textAt } from '../../yaml/tree.js';
import { CHART_FILE } from '../chart-files.js';
import type { ProjectModel } from '../model.js';
import { TreeFiles } from '../tree-files.js';
import type { TreeListing } from '../walk.js';
import { ArgoRoutes } from './argocd.js';
import { BuildWalker } from './build-files.js';
import { FluxRoutes } from './flux.js';
import { KsopsRoutes } from './ksops.js';
import { createOwnRepositoryTest } from './own-repository.js';
import { RouteTree } from './route-tree.js';
import { Scripts, substitutersIn } from './scripts.js';

const VALS_BACKEND =
  /(?:HELM_SECRETS_BACKEND\W+(?:value\W+)?|\s(?:-b|--backend)\W+)vals\b|EVALUATE_TEMPLATES\W+(?:value\W+)?true|--evaluate-templates/;

/** The routes of some trees. Nothing is read until the first question, and then only for the tree that it is about. */
export class ProjectRoutes implements Routes {
  private readonly byRoot = new Map<string, TreeRoutes>();

  /** `known` are the files that have been read already. */
  constructor(
    private readonly model: ProjectModel,
    private readonly listings: ReadonlyMap<string, TreeListing>,
    private readonly known: readonly Source[],
  ) {}

  deliveriesOf(file: string): readonly Delivery[] {
    return this.treeOf(file)?.deliveries.get(file) ?? [];
  }

  buildsOf(file: string): readonly BuildPart[] {
    const routes = this.treeOf(file);
    return (
      routes?.tree.graph
        .stepsActingOn(file)
        .flatMap(({ folder }) => routes.walker.filesOfFolder(folder).get(file) ?? []) ?? []
    );
  }

  changesTo(resource: ChangedResource, steps: readonly Kustomization[]): Change[] {
    const tree = this.treeOf(steps[0]?.resource.source.realPath ?? '')?.tree;
    return tree ? findChanges(resource, steps, tree.graph) : [];
  }

  signOfFlux(file: string): string | undefined {
    return this.treeOf(file)?.signOfFlux;
  }

  goesWithLoneRelease(file: string): boolean {
    const routes = this.treeOf(file);
    return (
      routes !== undefined &&
      routes.loneReleases.size > 0 &&
      routes.foldersAround(file).some((folder) => routes.loneReleases.has(folder))
    );
  }

  scriptLinesNaming(file: string): readonly ScriptLine[] {
    const routes = this.treeOf(file);
    return !routes || routes.scripts.isEmpty ? [] : routes.scripts.linesNaming(file, ...routes.buildersOf(file));
  }

  decryptorsOf(file: string): readonly Decryptor[] {
    const routes = this.treeOf(file);
    if (!routes) return [];
    const route = routes.throughHelmSecrets.get(file);
    // A manifest is spared the search for helmfiles.
    const isManifest = /^kind:/m.test(routes.tree.read(file)?.text ?? '');
    const helmfiles = isManifest ? [] : this.model.helmfiles.of(file).filter(({ decrypts }) => decrypts);
    const all: Decryptor[] = [
      ...routes.ksops.decryptorsOf(file),
      ...routes.scripts.decryptorsOf(file),
      ...(route ? [route] : []).map((each) => ({
        tool: 'helm-secrets' as const,
        place: positionOf(each),
        edit: 'drop secrets:// and name the plugin secretref (docs/hosts/argocd.md)',
      })),
      ...helmfiles.map((helmfile) => ({
        tool: 'helm-secrets' as const,
        place: slashedRelative(this.model.workspace.cwd, helmfile.file),
        edit: 'move the file from secrets: to the end of values: there',
      })),
    ];
    // Through vals, helm-secrets resolves references.
    return all.filter(({ tool }) => tool !== 'helm-secrets' || !routes.hasValsBackend);
  }

  substitutersOf(file: string): readonly Substituter[] {
    const routes = this.treeOf(file);
    const plugins = this.deliveriesOf(file).flatMap(({ route }) => {
      const { name = '', command = '' } = route.plugin ?? {};
      const tools = substitutersIn(command || name.replace(/^avp\b/, 'argocd-vault-plugin'));
      return tools.map((tool) => ({ tool, place: positionOf(route), isCertain: true }));
    });
    return [...plugins, ...(routes?.scripts.substitutersOf(file, ...routes.buildersOf(file)) ?? [])];
  }

  ksopsAround(file: string): readonly KsopsGenerator[] {
    return this.treeOf(file)?.ksops.generators ?? [];
  }

  resourcesBuiltBy({ file = '', folder }: Kustomization): Resource[] {
    const routes = this.treeOf(file);
    const files = [...(routes?.walker.filesOfFolder(folder) ?? [])].filter(([, { role }]) => role === 'resource');
    return files.flatMap(([path]) => routes?.tree.graph.resourcesAt(path) ?? []);
  }

  hasScriptThatHydrates(file: string): boolean {
    return this.treeOf(file)?.scripts.runsHydrate === true;
  }

  chartOf(file: string): ChartPart | undefined {
    return this.treeOf(file)?.charts.partOf(file);
  }

  describeSkipped(): string | undefined {
    const skipped = [...this.byRoot.values()].flatMap(({ tree }) => [...tree.skipped]);
    if (skipped.length === 0) return undefined;
    const more = skipped.length > 2 ? `, and ${skipped.length - 2} more` : '';
    return `skipped ${skipped.length === 1 ? 'a route' : 'routes'} that could not be followed: ${skipped.slice(0, 2).join(', ')}${more}`;
  }

  private treeOf(file: string): TreeRoutes | undefined {
    const { model } = this;
    const root = model.treeOf(dirname(file));
    const listing = root === undefined ? undefined : this.listings.get(root);
    if (root === undefined || !listing) return undefined;
    return getOrCreate(this.byRoot, root, () => {
      const sources = new Map<string | undefined, Source | undefined>(
        this.known.map((source) => [source.realPath, source]),
      );
      const files = new TreeFiles(model.workspace);
      const read = (path: string): Source | undefined => getOrCreate(sources, path, () => files.readOnce(path));
      return new TreeRoutes(new RouteTree(root, listing.entries, model, read));
    });
  }
}

class TreeRoutes {
  readonly deliveries = new Map<string, Delivery[]>();
  readonly signOfFlux: string | undefined;
  /** The folders around the HelmReleases that no route takes. */
  readonly loneReleases: ReadonlySet<string>;
  readonly charts: Charts;
  readonly walker: BuildWalker;
  readonly throughHelmSecrets: ReadonlyMap<string, DeployRoute>;
  private knownScripts: Scripts | undefined;
  private knownKsops: KsopsRoutes | undefined;
  private knownValsBackend: boolean | undefined;

  constructor(readonly tree: RouteTree) {
    this.walker = new BuildWalker(tree);
    const [flux, argo] = [new FluxRoutes(tree, this.walker), new ArgoRoutes(tree, this.walker)];
    this.signOfFlux = flux.resources[0]?.source.name;
    this.charts = new Charts(tree);
    const isOwn = createOwnRepositoryTest(tree, [...flux.namedSources, ...argo.namedSources]);
    for (const { route, files } of [...flux.list(isOwn), ...argo.list(isOwn)]) {
      for (const [file, taken] of files) getOrCreate(this.deliveries, file, () => []).push({ ...taken, route });
    }
    this.throughHelmSecrets = argo.throughHelmSecrets;
    // Where the tree has Kustomizations of its own, a release that none takes is switched off.
    const isSyncedFromElsewhere = !flux.resources.some(({ kind }) => kind === 'Kustomization');
    const releases = flux.resources.filter(({ kind }) => isSyncedFromElsewhere && kind === 'HelmRelease');
    const files = releases
      .flatMap(({ source }) => source.realPath ?? [])
      .filter((file) => !this.deliveries.has(file) && !tree.isSetAside(file));
    this.loneReleases = new Set(files.flatMap((file) => this.foldersAround(file)));
  }

  /** The file's own folder, and those of the kustomizations that build on it. */
  foldersAround(file: string): string[] {
    return [dirname(file), ...this.tree.graph.stepsActingOn(file).map(({ folder }) => folder)];
  }

  /** The folders of the kustomizations that take the file, and that of the chart which renders it. */
  buildersOf(file: string): [builds: string[], chart: string | undefined] {
    const chart = this.charts.partOf(file);
    const isOwn = chart?.role === 'template' || file === join(chart?.folder ?? '', 'values.yaml');
    return [this.foldersAround(file).slice(1), isOwn ? (chart?.parent ?? chart)?.folder : undefined];
  }

  get ksops(): KsopsRoutes {
    this.knownKsops ??= new KsopsRoutes(this.tree);
    return this.knownKsops;
  }

  /** Whether a script or a manifest tells helm-secrets to use vals. */
  get hasValsBackend(): boolean {
    this.knownValsBackend ??= [...this.scripts.sources, ...this.tree.sources].some(({ text }) =>
      VALS_BACKEND.test(text),
    );
    return this.knownValsBackend;
  }

  get scripts(): Scripts {
    this.knownScripts ??= new Scripts(this.tree);
    return this.knownScripts;
  }
}

/** The helm charts of a tree, and which of them are parts of others. */
class Charts {
  private readonly parents = new Map<string, ChartPart['parent']>();

  constructor(private readonly tree: RouteTree) {
    const charts = tree.sources.filter(({ realPath = '' }) => basename(realPath) === CHART_FILE);
    const roots = new Map(
      charts.map((source) => [
        dirname(source.realPath ?? ''),
        readResourcesAhead(source, () => true).resources[0]?.root,
      ]),
    );
    for (const [folder, root] of roots) {
      const outer = dirname(dirname(folder));
      const isNested = basename(dirname(folder)) === 'charts' && roots.has(outer);
      const name = textAt(root, 'name') ?? basename(folder);
      const declared = kustomizeList(roots.get(outer), 'dependencies').find((each) => textAt(each, 'name') === name);
      if (isNested) this.parents.set(folder, { folder: outer, key: textAt(declared, 'alias') ?? name, isNested });
      else if (!this.parents.has(folder)) this.parents.set(folder, undefined);
      for (const dependency of kustomizeList(root, 'dependencies')) {
        const path = /^file:\/\/(.+)/.exec(textAt(dependency, 'repository') ?? '')?.[1];
        const [inner, key = ''] = [
          path && tree.resolve(path, folder),
          textAt(dependency, 'alias') ?? textAt(dependency, 'name'),
        ];
        if (inner && roots.has(inner) && !this.parents.get(inner))
          this.parents.set(inner, { folder, key, isNested: false });
      }
    }
  }

  partOf(file: string): ChartPart | undefined {
    let folder = dirname(file);
    while (!this.parents.has(folder)) {
      if (folder.length <= this.tree.root.length) return undefined;
      folder = dirname(folder);
    }
    const path = slashedRelative(folder, file);
    const role = path.startsWith('templates/') ? 'template' : path === 'values.yaml' ? 'values' : 'other';
    return { folder, role, parent: this.parents.get(folder) };
  }
}
