import { join, relative } from 'node:path';
import { PROJECT_FILE } from '../../core/project.js';
import { outermostResource } from '../../manifest/kustomization/nested-yaml.js';
import type { Resource } from '../../manifest/resource.js';
import { isKubectlApplicable } from '../../manifest/resource.js';
import type { Source } from '../../manifest/source.js';
import { nodeAt } from '../../yaml/tree.js';
import { isListedAsResolved } from '../pipeline/project-view.js';
import type { Decryptor, Delivery, Routes } from '../pipeline/routes.js';
import { describeRoute, isFluxResource } from '../pipeline/routes.js';
import type { StageContext } from '../pipeline/stage.js';

/** The file in which a resource or an embedded Secret stands, and who deploys that file. */
export interface SiteRoutes {
  readonly routes: Routes;
  readonly file: string;
  /** The real resource that holds the values. A generator's file has none. */
  readonly owner: Resource | undefined;
  /** Those that bring this site to a cluster. A values file in a folder of manifests, for one, is not applied. */
  readonly deliveries: readonly Delivery[];
}

export const RESOLVED_HINT = `if something else resolves it, add it to resolved: in ${PROJECT_FILE}`;

/** It is undefined for a stream, for a file that git ignores, and for one that the project lists under `resolved`. */
export function routesOfSite(context: StageContext, resource: Resource): SiteRoutes | undefined {
  const embedded = context.embeddedSecretOf(resource);
  const owner = embedded ? embedded.owner && outermostResource(embedded.owner) : resource;
  return routesOfFile(context, embedded?.host ?? resource.source, owner);
}

export function routesOfFile(context: StageContext, source: Source, owner?: Resource): SiteRoutes | undefined {
  const { routes } = context.surroundingFiles ?? {};
  const { realPath: file, isGitIgnored } = source;
  if (!routes || file === undefined || isGitIgnored) return undefined;
  if (isListedAsResolved(source, context.model)) return undefined;
  const isApplied = owner !== undefined && isKubectlApplicable(owner, owner.root);
  const deliveries = routes.deliveriesOf(file).filter(({ role }) => role !== 'resource' || isApplied);
  return { routes, file, owner, deliveries };
}

/**
 * Says how it is certain that Flux gets the site as it stands in git. A resource of Flux's own, and what goes with a
 * HelmRelease, count even where their Kustomization is kept elsewhere, unless a script of the tree could hydrate them.
 */
export function describeWayToFlux({ routes, file, owner, deliveries }: SiteRoutes): string | undefined {
  const certain = deliveries.find(({ route }) => route.tool === 'flux' && route.isCertain);
  if (certain) return describeRoute(certain.route);
  const isBuilt = (): boolean =>
    (owner !== undefined && isKubectlApplicable(owner, owner.root)) || routes.buildsOf(file).length > 0;
  const isFluxs =
    deliveries.length === 0 &&
    ((owner !== undefined && isFluxResource(owner)) || (routes.goesWithLoneRelease(file) && isBuilt()));
  return isFluxs && !routes.hasScriptThatHydrates(file) ? 'Flux' : undefined;
}

/** Whether the tree is one of Flux's, and nothing shows that this site is deployed in another way. */
export function mayGoToFlux({ routes, file, owner, deliveries }: SiteRoutes): boolean {
  if (deliveries.length > 0) return deliveries.some(({ route }) => route.tool === 'flux');
  const isForHelm =
    routes.chartOf(file) !== undefined ||
    (owner !== undefined && owner.kind === undefined && routes.buildsOf(file).length === 0);
  return routes.signOfFlux(file) !== undefined && !isForHelm && !routes.hasScriptThatHydrates(file);
}

export function describeDecryptor({ tool, place }: Decryptor): string {
  return `${place} gives this file to ${tool}, which resolves no reference`;
}

/** The edit after which the route opens what we leave in its files. */
export function describeEquipping({ route: { tool, node, plugin }, role }: Delivery): string {
  if (tool === 'flux')
    return 'add `decryption: {provider: sops, secretRef: {name: sops-age}}` to its spec, and give Flux a key (docs/hosts/flux.md)';
  if (role === 'foreign-values')
    return 'Argo CD shows a plugin only one source, so make that chart a dependency of a chart here (docs/hosts/argocd.md)';
  if (plugin) return `name the plugin secretref instead of ${plugin.name} (docs/hosts/argocd.md)`;
  const block = ['helm', 'kustomize', 'directory'].find((name) => nodeAt(node, name));
  const moving = block ? `, with its ${block}: block as the plugin's parameter` : '';
  return `add \`plugin: {name: secretref}\` to its source${moving} (docs/hosts/argocd.md)`;
}

/** Says where the value belongs if the file is the `values.yaml` of a chart that another one depends on. */
export function describeSubchart({ routes, file }: SiteRoutes, key: string, cwd: string): string | undefined {
  const { role, parent } = routes.chartOf(file) ?? {};
  if (role !== 'values' || !parent) return undefined;
  let [top, fullKey] = [parent, key.startsWith('global.') ? key : `${parent.key}.${key}`];
  for (
    let above = routes.chartOf(join(top.folder, 'values.yaml'))?.parent;
    above?.isNested;
    above = routes.chartOf(join(top.folder, 'values.yaml'))?.parent
  ) {
    [top, fullKey] = [above, key.startsWith('global.') ? key : `${above.key}.${fullKey}`];
  }
  return `helm reads a subchart's own values as they stand; set ${fullKey} in ${relative(cwd, join(top.folder, 'values.yaml'))} or in a values file for that chart, and then blank only that value here`;
}
