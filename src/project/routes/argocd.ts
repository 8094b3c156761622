import { basename, join } from 'node:path';
import { Report } from '../../core/report.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { DeployRoute } from '../../functions/pipeline/routes.js';
import { findChanges } from '../../manifest/kustomization/changes.js';
import { kustomizeList, kustomizeScalars, kustomizeText } from '../../manifest/kustomization/fields.js';
import type { Kustomization } from '../../manifest/kustomization/kustomization.js';
import { leavesOf } from '../../manifest/leaves.js';
import type { Resource } from '../../manifest/resource.js';
import { slashedRelative } from '../../system/paths.js';
import type { Node } from '../../yaml/tree.js';
import { nodeAt, textAt } from '../../yaml/tree.js';
import { CHART_FILE } from '../chart-files.js';
import { expandGenerators, fillIn } from './application-sets.js';
import { createDirectoryTest, SKIP_MARK } from './argocd-directory.js';
import type { BuildWalker, RoutedFiles } from './build-files.js';
import { takeAll } from './build-files.js';
import type { NamedSource } from './own-repository.js';
import type { RouteTree } from './route-tree.js';

const ARGO_GROUP = 'argoproj.io/';
/** With `vals!` in it, such a URL has helm-secrets resolve references. */
const HELM_SECRETS_URL = /^secrets(?:\+[\w-]+)?:\/\/(?!.*vals!)/;

/** The Applications and ApplicationSets of a tree, held to how Argo CD's repo server reads a source. */
export class ArgoRoutes {
  /** The values files that a route hands to helm-secrets. `list` fills it. */
  readonly throughHelmSecrets = new Map<string, DeployRoute>();
  private readonly applications: readonly Resource[];
  private readonly commandsByPlugin = new Map<string, string>();

  constructor(
    private readonly tree: RouteTree,
    private readonly walker: BuildWalker,
  ) {
    this.applications = tree
      .resourcesOf(ARGO_GROUP)
      .filter(
        ({ kind, source }) =>
          (kind === 'Application' || kind === 'ApplicationSet') && !tree.graph.isPatchFile(source.realPath ?? ''),
      );
  }

  get namedSources(): NamedSource[] {
    return this.applications.flatMap(sourcesOf).flatMap((source) => {
      const [url, path = textAt(source, 'ref') && '.'] = [textAt(source, 'repoURL'), textAt(source, 'path')];
      // What stands before the first action of a template is a folder all the same.
      return url && path && !url.includes('{{') ? [{ url, path: path.replace(/[^/]*\{\{.*/s, '') }] : [];
    });
  }

  list(isOwn: (url: string) => boolean): RoutedFiles[] {
    const { tree } = this;
    // A plugin that discovers its apps needs no naming, and only running it would tell which it takes.
    const mayDiscover =
      this.applications.length > 0 &&
      tree.sources.some(({ text }) => /^\s*discover:/m.test(text) && text.includes('generate:'));
    return this.applications.flatMap((resource) => {
      const sources = sourcesOf(resource);
      if (sources.length === 0) tree.skip(resource, 'it has no source');
      const isCertain =
        !mayDiscover && !this.mayBeOverridden(resource) && !tree.isSetAside(resource.source.realPath ?? '');
      const generators = kustomizeList(nodeAt(resource.root, 'spec'), 'generators');
      const parameterSets =
        resource.kind === 'ApplicationSet' ? expandGenerators(generators, tree, isOwn) : [new Map()];
      return parameterSets.flatMap((parameters) => {
        const fill = (text: string): string => fillIn(text, parameters);
        const isHere = (source: Node): boolean => isOwn(fill(textAt(source, 'repoURL') ?? ''));
        const ownRefs = sources.filter(isHere).flatMap((source) => textAt(source, 'ref') ?? []);
        return sources.flatMap((node) =>
          this.readSource({ resource, node, isCertain }, { fill, ownRefs, isHere: isHere(node) }),
        );
      });
    });
  }

  /** Whether a patch or a generator may give the source other fields than those that it shows. */
  private mayBeOverridden(resource: Resource): boolean {
    const { graph } = this.tree;
    const changes = findChanges(resource, graph.stepsActingOn(resource.source.realPath ?? ''), graph);
    const concernsSource = (path: readonly (string | number)[]): boolean =>
      path.length === 0 ||
      path.includes('generators') ||
      (/\bsources?\b/.test(path.join()) && path.at(-1) !== 'targetRevision');
    if (changes.some(({ path, action }) => action !== 'read' && concernsSource(path))) return true;
    const generators = nodeAt(resource.root, 'spec', 'generators');
    const narrows =
      generators &&
      leavesOf(generators).some(
        ({ path }) => path.includes('template') || path.includes('merge') || path[1] === 'selector',
      );
    return narrows || /source|plugin/.test(textAt(resource.root, 'spec', 'templatePatch') ?? '');
  }

  private readSource(
    declared: Omit<DeployRoute, 'tool' | 'isEquipped'>,
    { fill, ownRefs, isHere }: SourceContext,
  ): RoutedFiles[] {
    const { tree, walker } = this;
    const { resource, node } = declared;
    const path = isHere ? textAt(node, 'path') : undefined;
    const folder = path === undefined ? undefined : tree.resolve(fill(path));
    if (path !== undefined && (folder === undefined || !tree.isFolder(folder))) {
      const cause = fill(path).includes('{{') ? 'its path cannot be told' : 'its path is no folder here';
      tree.skip(resource, folder === undefined ? 'its path leaves the tree' : cause);
      return [];
    }

    const overrides = tree.filesIn(folder ?? '').filter((file) => basename(file).startsWith('.argocd-source'));
    const isEquipped =
      nodeAt(node, 'plugin') !== undefined || overrides.some((file) => tree.read(file)?.text.includes('plugin'));
    const route: DeployRoute = { ...declared, tool: 'argocd', isEquipped, plugin: this.pluginOf(node) };
    const named = kustomizeScalars(nodeAt(node, 'helm'), 'valueFiles').map(({ text }) => fill(text));
    const locate = (file: string): string | undefined => {
      const [, ref, inRef = ''] = /^\$([^/]+)\/(.*)/.exec(file) ?? [];
      if (ref !== undefined) return ownRefs.includes(ref) ? tree.resolve(inRef) : undefined;
      return folder && tree.resolve(file, file.startsWith('/') ? tree.root : folder);
    };
    const byUrl = named.flatMap((url) => {
      const file = url.includes('://') && locate(url.replace(/^.*(?::\/\/|[?!])/, ''));
      if (file && HELM_SECRETS_URL.test(url) && declared.isCertain) this.throughHelmSecrets.set(file, route);
      return file || [];
    });
    const foreign = named.filter((file) => file.startsWith('$')).flatMap((file) => locate(file) ?? []);
    const foreignRoute = { route, files: takeAll(foreign, 'foreign-values') };
    if (folder === undefined) return [foreignRoute];

    const isChart =
      nodeAt(node, 'helm') !== undefined ||
      (!walker.hasKustomization(folder) && tree.hasFile(join(folder, CHART_FILE)));
    if (isChart) {
      const local = named.filter((file) => !/^\$|:\/\//.test(file)).flatMap((file) => locate(file) ?? []);
      // A values file that is given by URL, as with `secretref://`, goes through a helm plugin, and overrides the chart's own.
      const files = [...walker.filesOfChart(folder), ...local].filter((file) => !byUrl.includes(file));
      return [foreignRoute, { route, files: takeAll(files, 'chart') }];
    }
    if (!walker.hasKustomization(folder))
      return [{ route, files: takeAll(this.filesOfDirectory(folder, nodeAt(node, 'directory')), 'resource') }];
    const files = walker.filesOf(walker.topOf(resource, nodeAt(node, 'kustomize') ?? node, folder, [folder]));
    return [
      { route, files: new Map([...files].filter(([, { steps }]) => !steps.some((step) => this.runsFunction(step)))) },
    ];
  }

  /** A plugin's definition may be a string in a ConfigMap or a part of helm values, so it is sought as text. */
  private pluginOf(source: Node): DeployRoute['plugin'] {
    const variables = kustomizeList(nodeAt(source, 'plugin'), 'env').map((each) => textAt(each, 'name'));
    const isForVault = variables.some((variable) => variable?.startsWith('AVP_'));
    const name = textAt(source, 'plugin', 'name') ?? (isForVault ? 'argocd-vault-plugin' : undefined);
    if (name === undefined) return undefined;
    const command = getOrCreate(this.commandsByPlugin, name, () => {
      const parts = this.tree.sources
        .map(({ text }) => text.split(/^\s*generate:/m))
        .filter(({ length }) => length > 1);
      const isNamed = (text = ''): boolean => text.split(/[\s"':]+/).includes(name);
      const own = parts.flatMap((texts) => texts.filter((_, index) => isNamed(texts[index - 1])));
      return own.map((text) => text.split(/^---|^\s*(?:- )?name:/m)[0]).join('\n');
    });
    return { name, command };
  }

  /** Argo CD can be set up to let kustomize run functions, and one of those may be ours. */
  private runsFunction({ resource, folder }: Kustomization): boolean {
    return kustomizeScalars(resource.root, 'transformers').some(({ text }) => {
      const path = this.tree.resolve(text, folder) ?? '';
      const configs = [path, ...this.tree.filesIn(path)].map((file) => this.tree.graph.sourceAt(file)?.text);
      return /config\.kubernetes\.io\/function|secretref\.dev\//.test([text, ...configs].join());
    });
  }

  private filesOfDirectory(folder: string, directory: Node | undefined): string[] {
    const { tree } = this;
    const filter = {
      include: kustomizeText(directory, 'include'),
      exclude: kustomizeText(directory, 'exclude'),
      disableExtensionFilter: textAt(directory, 'disableExtensionFilter') === 'true',
    };
    // With a malformed glob, Argo CD deploys nothing.
    const isTaken = new Report().attempt({}, () => createDirectoryTest(filter));
    const files = textAt(directory, 'recurse') === 'true' ? tree.filesUnder(folder) : tree.filesIn(folder);
    return files
      .filter((file) => isTaken?.(slashedRelative(folder, file)))
      .map((file) => tree.realPathOf(file))
      .filter((file) => !tree.read(file)?.text.includes(SKIP_MARK));
  }
}

interface SourceContext {
  /** Fills in an ApplicationSet's parameters. */
  readonly fill: (text: string) => string;
  /** The names under which the Application's other sources offer this tree's files. */
  readonly ownRefs: readonly string[];
  /** Whether the source's repository is this tree. */
  readonly isHere: boolean;
}

function sourcesOf({ kind, root }: Resource): Node[] {
  const spec = kind === 'ApplicationSet' ? nodeAt(root, 'spec', 'template', 'spec') : nodeAt(root, 'spec');
  const several = kustomizeList(spec, 'sources');
  return several.length > 0
    ? several
    : [nodeAt(spec, 'source') ?? []].flat().filter(({ kind: nodeKind }) => nodeKind === 'map');
}
