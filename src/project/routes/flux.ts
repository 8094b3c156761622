import { dirname, join } from 'node:path';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { DeployRoute } from '../../functions/pipeline/routes.js';
import type { Change } from '../../manifest/kustomization/changes.js';
import { findChanges } from '../../manifest/kustomization/changes.js';
import { kustomizeScalars } from '../../manifest/kustomization/fields.js';
import type { Kustomization, KustomizePatch } from '../../manifest/kustomization/kustomization.js';
import { readSelector } from '../../manifest/kustomization/kustomization.js';
import { parseNestedYaml } from '../../manifest/kustomization/nested-yaml.js';
import type { Resource } from '../../manifest/resource.js';
import { isWithin } from '../../system/paths.js';
import type { Node } from '../../yaml/tree.js';
import { nodeAt, textAt } from '../../yaml/tree.js';
import { CHART_FILE } from '../chart-files.js';
import type { BuildWalker, RoutedFiles } from './build-files.js';
import { takeAll } from './build-files.js';
import type { NamedSource } from './own-repository.js';
import type { RouteTree } from './route-tree.js';
import { createSourceIgnoreTest } from './source-ignore.js';

const FLUX_GROUPS = '.toolkit.fluxcd.io/';

/** A Kustomization as its parent's build leaves it. One that two parents take has two instances. */
interface Instance extends RoutedFiles {
  readonly top: Kustomization;
}

/** The Kustomizations and HelmReleases of a tree, held to what kustomize-controller and source-controller do. */
export class FluxRoutes {
  readonly resources: readonly Resource[];
  private readonly repositoriesByName = new Map<string | undefined, Resource[]>();
  private readonly kustomizationsByFile = new Map<string | undefined, Resource[]>();
  private readonly scanned = new Map<string, string[]>();

  constructor(
    private readonly tree: RouteTree,
    private readonly walker: BuildWalker,
  ) {
    this.resources = tree.resourcesOf(FLUX_GROUPS);
    for (const resource of this.resources) {
      if (resource.kind === 'GitRepository')
        getOrCreate(this.repositoriesByName, resource.name, () => []).push(resource);
      const file = resource.source.realPath ?? '';
      if (resource.kind !== 'Kustomization' || tree.graph.isPatchFile(file)) continue;
      if (textAt(resource.root, 'spec', 'sourceRef', 'name'))
        getOrCreate(this.kustomizationsByFile, file, () => []).push(resource);
      else tree.skip(resource, 'it has no sourceRef');
    }
  }

  get namedSources(): NamedSource[] {
    return this.resources.flatMap((resource) => {
      const { sourceRef, path } = sourceOf(resource);
      return this.repositoriesOf(sourceRef).map((repository) => ({ url: urlOf(repository), path }));
    });
  }

  list(isOwn: (url: string) => boolean): RoutedFiles[] {
    const charts = this.resources
      .filter(({ kind }) => kind === 'HelmRelease')
      .flatMap((each) => this.chartRoute(each, isOwn));
    return [...this.instantiateAll(isOwn), ...charts];
  }

  /** Parents come first, since what they patch into a child decides what the child does. */
  private instantiateAll(isOwn: (url: string) => boolean): Instance[] {
    const declared = [...this.kustomizationsByFile.values()].flat();
    const plain = new Map(declared.map((resource) => [resource, this.instantiate(resource, [], isOwn, false)]));
    const parents = [...plain.values()].filter((each) => each?.route.isCertain).flatMap((each) => each ?? []);
    const taken = new Set(parents.flatMap((parent) => this.childrenOf(parent).map(({ child }) => child)));
    const topsByFolder = new Map<string, Kustomization[]>();
    for (const { top } of [...plain.values()].flatMap((each) => each ?? []))
      getOrCreate(topsByFolder, top.folder, () => []).push(top);

    const instances: Instance[] = [];
    const seen = new Map<Resource, Set<string>>();
    const visit = (instance: Instance | undefined, ancestors: readonly Resource[]): void => {
      if (!instance) return;
      const { route, top } = instance;
      const variants = getOrCreate(seen, route.resource, () => new Set<string>());
      const variant = [top.folder, route.isEquipped, route.isCertain, route.substitutes, top.patches.length].join();
      if (variants.has(variant)) return;
      variants.add(variant);
      instances.push(instance);
      for (const { child, steps } of this.childrenOf(instance)) {
        if (ancestors.includes(child)) this.tree.skip(child, 'it is deployed by its own child');
        else if (route.isCertain) visit(this.instantiate(child, steps, isOwn), [...ancestors, route.resource]);
      }
    };
    for (const root of [...declared.filter((each) => !taken.has(each)), ...taken]) {
      if (!seen.has(root)) visit(this.instantiateRoot(root, plain.get(root), topsByFolder, isOwn), []);
    }
    return instances;
  }

  /**
   * Nothing else deploys this one. It may deploy itself, as `flux bootstrap` arranges, or be switched off for now in a
   * folder whose parent would patch it. Any of those patches may apply.
   */
  private instantiateRoot(
    resource: Resource,
    plain: Instance | undefined,
    topsByFolder: ReadonlyMap<string, readonly Kustomization[]>,
    isOwn: (url: string) => boolean,
  ): Instance | undefined {
    const file = resource.source.realPath ?? '';
    const steps = [...(plain?.files.get(file)?.steps ?? this.tree.graph.stepsActingOn(file))];
    for (let folder = dirname(file); isWithin(this.tree.root, folder); folder = dirname(folder)) {
      steps.push(...(topsByFolder.get(folder) ?? []), ...[this.tree.graph.kustomizationIn(folder) ?? []].flat());
      if (folder === this.tree.root) break;
    }
    return this.instantiate(resource, [...new Set(steps)], isOwn);
  }

  private childrenOf({
    files,
    route,
  }: Instance): { readonly child: Resource; readonly steps: readonly Kustomization[] }[] {
    return [...files].flatMap(([file, { role, steps }]) =>
      (role === 'resource' ? (this.kustomizationsByFile.get(file) ?? []) : [])
        .filter((child) => child !== route.resource)
        .map((child) => ({ child, steps })),
    );
  }

  private instantiate(
    resource: Resource,
    steps: readonly Kustomization[],
    isOwn: (url: string) => boolean,
    isFinal = true,
  ): Instance | undefined {
    const { tree, walker } = this;
    const changes = findChanges(resource, steps, tree.graph).filter(({ action }) => action !== 'read');
    if (changes.some(({ path, isCertain }) => path.length === 0 && isCertain)) return undefined;
    const changesOf = (field: string): Change[] =>
      changes.filter(({ path }) => path[0] === 'spec' && path[1] === field);
    const spec = nodeAt(resource.root, 'spec') ?? resource.root;

    const { sourceRef, path: written } = sourceOf(resource);
    const newPath = changesOf('path').at(-1);
    const path = newPath?.value?.node.text ?? written;
    const isOwnSource = this.isOwnSource(sourceRef, isOwn);
    if (isOwnSource === false) return undefined;
    const folder = tree.resolve(path);
    if (folder === undefined || !tree.isFolder(folder)) {
      if (isFinal && isOwnSource)
        tree.skip(resource, folder === undefined ? 'its path leaves the tree' : 'its path is no folder here');
      return undefined;
    }
    // Of a source that the tree does not define, only a folder of that name tells that it is this one.
    if (!isOwnSource && folder === tree.root && textAt(sourceRef, 'name') !== 'flux-system') return undefined;

    const own = walker.topOf(resource, spec, folder, this.resourcesIn(folder, sourceRef));
    const inherited = changesOf('patches').flatMap(inheritedPatch);
    // What a parent patches in may take the place of the whole list.
    const top = inherited.length === 0 ? own : { ...own, patches: [...own.patches.map(inDoubt), ...inherited] };
    const isChangedInDoubt =
      changesOf('sourceRef').length > 0 || (newPath !== undefined && !(newPath.isCertain && newPath.value));
    const lastOfDecryption = changesOf('decryption').at(-1);
    const isRemoved =
      lastOfDecryption?.action === 'remove' && lastOfDecryption.isCertain && lastOfDecryption.path.length === 2;
    const route: DeployRoute = {
      tool: 'flux',
      resource,
      node: spec,
      isCertain: isOwnSource === true && !isChangedInDoubt && !tree.isSetAside(resource.source.realPath ?? ''),
      isEquipped: !isRemoved && (lastOfDecryption !== undefined || textAt(spec, 'decryption', 'provider') === 'sops'),
      substitutes:
        nodeAt(spec, 'postBuild') !== undefined || changesOf('postBuild').some(({ action }) => action === 'set'),
    };
    return { route, top, files: walker.filesOf(top) };
  }

  /** Without a kustomization, Flux takes every YAML file below the folder, and each folder that has one as a whole. */
  private resourcesIn(folder: string, sourceRef: Node | undefined): string[] {
    const { tree, walker } = this;
    if (walker.hasKustomization(folder)) return [folder];
    const scan = (inner: string): string[] =>
      walker.hasKustomization(inner)
        ? [inner]
        : [...tree.filesIn(inner).filter((file) => /\.ya?ml$/.test(file)), ...tree.foldersIn(inner).flatMap(scan)];
    return getOrCreate(this.scanned, `${textAt(sourceRef, 'name')} ${folder}`, () => {
      const rules = this.repositoriesOf(sourceRef).flatMap(({ root }) => textAt(root, 'spec', 'ignore') ?? []);
      const isIgnored = createSourceIgnoreTest(tree, rules);
      return scan(folder).filter((path) => !isIgnored(tree.isFolder(path) ? join(path, 'kustomization.yaml') : path));
    });
  }

  private chartRoute(resource: Resource, isOwn: (url: string) => boolean): RoutedFiles[] {
    const { tree, walker } = this;
    const { sourceRef, path } = sourceOf(resource);
    const folder = tree.resolve(path);
    const isOwnSource = textAt(sourceRef, 'kind') === 'GitRepository' && this.isOwnSource(sourceRef, isOwn);
    if (isOwnSource === false || folder === undefined || !tree.hasFile(join(folder, CHART_FILE))) return [];
    const given = kustomizeScalars(nodeAt(resource.root, 'spec', 'chart', 'spec'), 'valuesFiles').flatMap(
      ({ text }) => tree.resolve(text) ?? [],
    );
    // `valuesFiles` take the place of the chart's own.
    const own = walker
      .filesOfChart(folder)
      .filter((file) => given.length === 0 || file !== join(folder, 'values.yaml'));
    const isCertain = isOwnSource === true && !tree.isSetAside(resource.source.realPath ?? '');
    const route: DeployRoute = {
      tool: 'flux',
      resource,
      node: nodeAt(resource.root, 'spec') ?? resource.root,
      isCertain,
      isEquipped: false,
    };
    return [{ route, files: takeAll([...own, ...given], 'chart') }];
  }

  /** Undefined stands for "perhaps": CI fills an OCI artifact or a bucket, and may hydrate on the way. */
  private isOwnSource(sourceRef: Node | undefined, isOwn: (url: string) => boolean): boolean | undefined {
    if (textAt(sourceRef, 'kind') !== 'GitRepository') return undefined;
    const urls = this.repositoriesOf(sourceRef).map(urlOf);
    // `flux bootstrap` and the Flux operator give this name to the repository that they were pointed at.
    if (urls.length === 0) return textAt(sourceRef, 'name') === 'flux-system' || undefined;
    if (urls.every(isOwn)) return true;
    return urls.some((url) => isOwn(url) || url.includes('${')) && undefined;
  }

  private repositoriesOf(sourceRef: Node | undefined): Resource[] {
    const named =
      textAt(sourceRef, 'kind') === 'GitRepository' ? this.repositoriesByName.get(textAt(sourceRef, 'name')) : [];
    return named?.filter((repository) => urlOf(repository) !== '') ?? [];
  }
}

/** What a Kustomization or a HelmRelease takes. */
function sourceOf({ kind, root }: Resource): { readonly sourceRef: Node | undefined; readonly path: string } {
  const spec = kind === 'HelmRelease' ? nodeAt(root, 'spec', 'chart', 'spec') : nodeAt(root, 'spec');
  return { sourceRef: nodeAt(spec, 'sourceRef'), path: textAt(spec, kind === 'HelmRelease' ? 'chart' : 'path') ?? '.' };
}

function urlOf({ root }: Resource): string {
  return textAt(root, 'spec', 'url') ?? '';
}

/** The patch that a parent's change puts into `spec.patches`. */
function inheritedPatch({ path, value, isCertain }: Change): KustomizePatch[] {
  if (path.at(-1) !== 'patch' || !value) return [];
  const target = nodeAt(value.parent, 'target');
  const patch = { inline: parseNestedYaml(value, value.node.text), target: target && readSelector(target) };
  return [isCertain ? patch : inDoubt(patch)];
}

function inDoubt({
  inline,
  target = { kind: inline?.[0]?.kind, name: inline?.[0]?.name },
}: KustomizePatch): KustomizePatch {
  return { inline, target: { ...target, hasOtherConditions: true } };
}
