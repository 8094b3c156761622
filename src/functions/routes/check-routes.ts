import { formatFieldPath } from '../../core/field-path.js';
import type { FindingLocation } from '../../core/finding-location.js';
import { PROJECT_FILE } from '../../core/project.js';
import { holdsSopsValue, isDecryptedByOperator } from '../../core/sops-manifests.js';
import type { Change } from '../../manifest/kustomization/changes.js';
import { leavesOf } from '../../manifest/leaves.js';
import { VAULT_PATH_ANNOTATION, withoutVaultPlaceholders } from '../../manifest/placeholders.js';
import { readResourcesAhead } from '../../manifest/read.js';
import { annotationOf, isIgnored, isSopsEncrypted } from '../../manifest/resource.js';
import type { Source } from '../../manifest/source.js';
import type { InspectedReference } from '../expand/inspect-references.js';
import type { ResourceSite } from '../expand/scan-references.js';
import { siteLocation } from '../expand/scan-references.js';
import type { Delivery } from '../pipeline/routes.js';
import { describeRoute } from '../pipeline/routes.js';
import type { StageContext } from '../pipeline/stage.js';
import { contentOfLeaf, mayHoldCiphertext } from '../secrets/ciphertext.js';
import { opensInTarget, selectedKeysOf, whyFileStaysShut, whyResourceStaysShut } from './flux-decryption.js';
import type { SiteRoutes } from './site-routes.js';
import {
  describeDecryptor,
  describeEquipping,
  describeSubchart,
  describeWayToFlux,
  RESOLVED_HINT,
  routesOfFile,
  routesOfSite,
} from './site-routes.js';

/** Matches the names and commands of Argo CD plugins that are known to resolve no reference. */
const OTHER_PLUGIN = /argocd-vault-plugin|\bavp\b|sops\b|helm[- ]secrets/;
/** The last is the base64 of the first. */
const MAY_HOLD_VAULT_PLACEHOLDER = /<path:|avp\.kubernetes\.io\/path|PHBhdGg6/;

/** Reports each file whose references or ciphertext would certainly reach a cluster as they stand. */
export function checkRoutes(context: StageContext, references: readonly InspectedReference[]): void {
  const { report, surroundingFiles } = context;
  if (!surroundingFiles) return;
  // One error for each file is enough to act on, and one for each route that lacks something.
  const told = new Set<unknown>();
  const asked = new Set<Source>();
  const tell = (subject: unknown, message: string | undefined, location: FindingLocation): void => {
    if (message === undefined || told.has(subject)) return;
    told.add(subject);
    report.error('invalid-value', message, location);
  };
  const tellOfRoute = (delivery: Delivery, what: string, { name }: Source): void => {
    const { resource, node } = delivery.route;
    tell(node, `it would deploy ${what} of ${name} as it stands; ${describeEquipping(delivery)}`, {
      resource,
      offset: node.start,
    });
  };

  for (const { resourceSite, match, target } of references) {
    const site = routesOfSite(context, resourceSite.resource);
    if (!site || isResolvedInCluster(site)) continue;
    const location = siteLocation(resourceSite, match);
    const embedded = context.embeddedSecretOf(resourceSite.resource);
    const reaching = {
      ...site,
      deliveries: site.deliveries.filter((delivery) => !mayBeReplaced(site, delivery, resourceSite)),
    };
    if (reaching.deliveries.length === 0 && site.deliveries.length > 0) continue;

    const way = describeWayToFlux(reaching);
    const wayOn =
      target.reach === 'file'
        ? 'run `kubectl secretref move --in-place` to encrypt it'
        : `give the file \`encrypt: true\` in ${PROJECT_FILE} and run move`;
    tell(site.file, way && `${way} would deploy this reference as the value; ${wayOn}, or ${RESOLVED_HINT}`, location);
    if (site.routes.chartOf(site.file)?.parent?.isNested) {
      const { path } = resourceSite.site;
      tell(
        resourceSite.site,
        describeSubchart(site, embedded ? String(path.at(-1)) : formatFieldPath(path), surroundingFiles.cwd),
        location,
      );
    }
    if (target.reach === 'file' && target.store.writer && site.routes.chartOf(target.entry.path)?.role === 'template') {
      tell(
        target.entry.path,
        'helm takes this store for a template; run `kubectl secretref move --in-place`, and then `prune`',
        location,
      );
    }
    const source = embedded?.host ?? resourceSite.resource.source;
    const [decryptor] = asked.has(source) || holdsSopsValue(source.text) ? [] : site.routes.decryptorsOf(site.file);
    asked.add(source);
    const edit = decryptor?.edit ?? 'run `kubectl secretref move --in-place`';
    tell(
      site.file,
      decryptor && `${describeDecryptor(decryptor)}; ${edit}, or list it under resolved: in ${PROJECT_FILE}`,
      location,
    );
    for (const delivery of reaching.deliveries.filter(lacksPlugin)) tellOfRoute(delivery, 'a reference', source);
  }

  for (const source of [...context.sources, ...surroundingFiles.readOnlySources].filter(({ text }) =>
    holdsSopsValue(text),
  )) {
    const encrypted = source.rawEncoding
      ? [undefined]
      : readResourcesAhead(source, mayHoldCiphertext).resources.filter(isSopsEncrypted);
    for (const resource of encrypted) {
      const site = routesOfFile(context, source, resource);
      if (!site || (resource && (isIgnored(resource) || isDecryptedByOperator(resource.kind)))) continue;
      for (const delivery of site.deliveries.filter(
        ({ route, isThroughKsops }) => route.isCertain && !isThroughKsops,
      )) {
        const changes = resource && delivery.role === 'resource' ? site.routes.changesTo(resource, delivery.steps) : [];
        if (changes.some(({ path }) => path.length === 0)) continue;
        const cause = delivery.route.tool === 'flux' ? whyStaysShut(site, delivery, changes) : undefined;
        tell(resource ?? source, cause && `${describeRoute(delivery.route)} would not decrypt this: ${cause}`, {
          source,
          resource,
        });
        // helm-secrets can be wrapped around Argo CD's helm, which no Application shows.
        const mayBeWrapped = delivery.role === 'chart' || delivery.role === 'foreign-values';
        if (!delivery.route.isEquipped && !mayBeWrapped) tellOfRoute(delivery, 'the ciphertext', source);
      }
    }
  }
  for (const source of context.sources) reportLeftPlaceholder(context, source);
  const skipped = surroundingFiles.routes.describeSkipped();
  if (skipped) report.info(skipped);
}

function lacksPlugin({ route: { tool, isCertain, isEquipped, plugin } }: Delivery): boolean {
  const shown = `${plugin?.name} ${plugin?.command}`;
  return (
    tool === 'argocd' && isCertain && (!isEquipped || (OTHER_PLUGIN.test(shown) && !/secretref|\bvals\b/.test(shown)))
  );
}

/** An Application that has gone over to our plugin would deploy a placeholder of argocd-vault-plugin as the password. */
function reportLeftPlaceholder(context: StageContext, source: Source): void {
  if (!MAY_HOLD_VAULT_PLACEHOLDER.test(source.text)) return;
  for (const resource of readResourcesAhead(source, ({ text }) => MAY_HOLD_VAULT_PLACEHOLDER.test(text)).resources) {
    const { route } =
      routesOfFile(context, source, resource)?.deliveries.find(
        ({ route: { isCertain, plugin } }) =>
          isCertain && plugin?.name === 'secretref' && !OTHER_PLUGIN.test(plugin.command),
      ) ?? {};
    const hasVaultPath = annotationOf(resource, VAULT_PATH_ANNOTATION) !== undefined;
    for (const leaf of route && !isIgnored(resource) ? leavesOf(resource.root) : []) {
      const text = contentOfLeaf(resource, leaf).toString();
      if (!route || withoutVaultPlaceholders(text, hasVaultPath) === text) continue;
      context.report.error(
        'invalid-value',
        `${describeRoute(route)} would deploy this placeholder of argocd-vault-plugin as it stands; write a reference instead (docs/guides/arriving.md)`,
        { resource, offset: leaf.node.start, path: leaf.path },
      );
    }
  }
}

function whyStaysShut(
  { routes, owner: resource }: SiteRoutes,
  delivery: Delivery,
  changes: readonly Change[],
): string | undefined {
  // After the build, Flux still finds a whole encrypted file in a Secret, and a patch's `sops` field in its target.
  if (delivery.role === 'secret-file') return undefined;
  if (delivery.role === 'patch' && resource && opensInTarget(resource, delivery, routes)) return undefined;
  if (!resource || delivery.role !== 'resource') return whyFileStaysShut(delivery);
  return whyResourceStaysShut(
    resource,
    selectedKeysOf(resource),
    changes.filter(({ isCertain }) => isCertain),
  );
}

/** vals-operator reads references itself, and an Application may hand them to its plugin or to helm-secrets. */
function isResolvedInCluster({ owner }: SiteRoutes): boolean {
  if (owner?.apiVersion?.startsWith('digitalis.io/')) return true;
  if (!owner?.apiVersion?.startsWith('argoproj.io/')) return false;
  return /\bplugin\b|secrets\+literal:/.test(owner.source.text.slice(owner.root.start, owner.root.end));
}

/** Whether a later step of the build may put another value in the place of this one, or drop it. */
function mayBeReplaced(
  { routes, owner }: SiteRoutes,
  { role, steps }: Delivery,
  { resource, site }: ResourceSite,
): boolean {
  if (role !== 'resource' && role !== 'secret-env' && role !== 'secret-file') return false;
  const key = String(site.path.at(-1));
  const changes = routes
    .changesTo(role === 'resource' && owner ? owner : resource, steps)
    .filter(({ action }) => action !== 'read');
  return changes.some(({ path, action }) => {
    if (action === 'remove') return path.every((step, index) => step === String(site.path[index]));
    return path.at(-1) === key && (path[0] === 'metadata') === (site.path[0] === 'metadata');
  });
}
