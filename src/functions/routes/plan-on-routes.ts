import { formatFieldPath } from '../../core/field-path.js';
import type { FindingLocation } from '../../core/finding-location.js';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import { leafAt } from '../../manifest/embedded/embedded-secret.js';
import { outermostScalar } from '../../manifest/kustomization/nested-yaml.js';
import { containsSubstitution, VAULT_PATH_ANNOTATION, withoutVaultPlaceholders } from '../../manifest/placeholders.js';
import type { Resource } from '../../manifest/resource.js';
import { annotationOf } from '../../manifest/resource.js';
import type { Source } from '../../manifest/source.js';
import { nonEmptyDocumentsOf } from '../../manifest/split/raw-document.js';
import { hasReferenceMarker } from '../../reference/markers.js';
import { nameOfRoute, positionOf } from '../pipeline/routes.js';
import type { StageContext } from '../pipeline/stage.js';
import type { SecretValue } from '../secrets/secret-values.js';
import { embeddedValueOf } from '../secrets/secret-values.js';
import type { SecretPlan } from '../storing/plan.js';
import { whyFileStaysShut, whyResourceStaysShut } from './flux-decryption.js';
import type { SiteRoutes } from './site-routes.js';
import {
  describeDecryptor,
  describeEquipping,
  describeSubchart,
  describeWayToFlux,
  RESOLVED_HINT,
} from './site-routes.js';

/** Why nothing would give back the values of a plan on the way to the cluster. */
export function refusalOfRoutes(plan: SecretPlan, site: SiteRoutes): string | undefined {
  const { deliveries, routes, file } = site;
  if (plan.route?.kind === 'store') return refusalToStore(plan.embedded?.host ?? plan.resource.source, site);
  const ofForeignChart = refusalOfForeignChart(site);
  if (ofForeignChart) return ofForeignChart;

  const toFlux = deliveries.filter(({ route }) => route.tool === 'flux');
  const builds = toFlux.length > 0 ? toFlux : routes.buildsOf(file);
  const keys = keysToEncrypt(plan);
  for (const build of builds) {
    const ofFile = routes.signOfFlux(file) !== undefined && whyFileStaysShut(build);
    if (ofFile) return ofFile;
    const { owner } = site;
    if (owner && build.role === 'patch' && nonEmptyDocumentsOf(owner.source).length > 1) {
      return 'Flux decrypts a file of patches as a whole; give this patch a file of its own';
    }
    const ofResource =
      owner && build.role === 'resource' && whyResourceStaysShut(owner, keys, routes.changesTo(owner, build.steps));
    if (ofResource) return ofResource;
  }
  return builds.length === 0 && site.owner ? whyResourceStaysShut(site.owner, keys, []) : undefined;
}

/** Why a value cannot leave a subchart's own values. The parent can set only a whole string, so a secret in a URL goes by the URL's key. */
export function refusalOfSubchart(
  { resolver }: StageContext,
  plan: SecretPlan,
  value: SecretValue,
  site: SiteRoutes,
): string | undefined {
  const keyPath = embeddedValueOf(plan.embedded, value)?.keyPath;
  return describeSubchart(site, keyPath ? formatFieldPath(keyPath) : value.entry.key, resolver.stores.workspace.cwd);
}

/** Why a reference in the file would not be resolved. A decryptor's edit can be made before the file changes, so it comes first. */
export function refusalToStore({ text }: Source, site: SiteRoutes): string | undefined {
  const way = describeWayToFlux(site);
  if (way) return `${way} deploys this file, and resolves no reference; pass --encrypt, or ${RESOLVED_HINT}`;
  const decryptor = containsSopsCiphertext(text) && site.routes.decryptorsOf(site.file).find(({ edit }) => edit);
  return decryptor
    ? `${describeDecryptor(decryptor)}; ${decryptor.edit}, and run this again`
    : refusalOfForeignChart(site);
}

function refusalOfForeignChart({ deliveries }: SiteRoutes): string | undefined {
  const foreign = deliveries.find(({ role, route }) => role === 'foreign-values' && route.isCertain);
  return foreign && `${positionOf(foreign.route)} would not resolve this: ${describeEquipping(foreign)}`;
}

/**
 * Reports each value in which another tool fills something in today, and would not see it in a store. Flux is no such
 * tool, since it substitutes last, after it has decrypted and after whatever has hydrated its files.
 */
export function reportSubstitutions(
  { report }: StageContext,
  resource: Resource,
  site: SiteRoutes | undefined,
  values: readonly { readonly text: string; readonly location: FindingLocation }[],
): void {
  const hasVaultPath = annotationOf(site?.owner ?? resource, VAULT_PATH_ANNOTATION) !== undefined;
  for (const { text, location } of values.filter((each) => /[$<]/.test(each.text))) {
    const isForVault = withoutVaultPlaceholders(text, hasVaultPath) !== text;
    const filler = site?.routes.substitutersOf(site.file).find(({ tool, isCertain }) => {
      if (tool === 'argocd-vault-plugin') return isForVault;
      return isCertain ? /\$\{?[A-Za-z_]/.test(text) : containsSubstitution(text);
    });
    if (filler) {
      const cause = `${filler.tool} (${filler.place}) fills in a part of this value, and would not see it in a store`;
      report.error(
        'refused',
        `${cause}; first have it read the output of \`kubectl secretref hydrate\` there`,
        location,
      );
    } else if (containsSubstitution(text) || isForVault) {
      report.info(
        'what looks like a placeholder in this value is stored as it is; a tool that fills it in must run after hydrate',
        location,
      );
    }
  }
}

/** sops selects what it encrypts by the names of keys, at any depth. These are the names that a plan needs. */
export function keysToEncrypt({ embedded, plain }: SecretPlan): string[] {
  if (embedded?.role !== 'values') return [...SECRET_FIELDS];
  const places = plain.flatMap((value) => embeddedValueOf(embedded, value)?.place ?? []);
  return [
    ...new Set(
      places.flatMap((place) => leafAt(outermostScalar(place)).path.findLast((step) => typeof step === 'string') ?? []),
    ),
  ];
}

const SECRET_FIELDS = ['data', 'stringData'];

/** A file may have thousands of Secrets. */
const listedSources = new WeakSet<Source>();

/** Tells the user which steps of the deploy must differ once the file has lost its values. */
export function noteDeploySteps(
  { report }: StageContext,
  source: Source,
  { routes, file, deliveries }: SiteRoutes,
): void {
  const note = (place: string, edit: string): void => report.nextStep(`${place}: before you deploy, ${edit}`);
  for (const delivery of deliveries) {
    const { plugin, isEquipped, isCertain } = delivery.route;
    const place = `${positionOf(delivery.route)}: ${nameOfRoute(delivery.route)}`;
    if (!isEquipped)
      note(place, `${isCertain ? '' : 'if it gets these files as they are, '}${describeEquipping(delivery)}`);
    else if (plugin && !/secretref/.test(plugin.name + plugin.command))
      note(place, `have its plugin ${plugin.name} pipe its output into \`kubectl secretref hydrate\``);
  }
  // Scripts are listed when a file first loses a value, since nothing tells whether they have been dealt with.
  if (listedSources.has(source)) return;
  listedSources.add(source);
  // A script that has an encrypted file decrypted by the build, as by ksops, now gets references from that build.
  const wasOpenedByUs = containsSopsCiphertext(source.text) && routes.decryptorsOf(file).length === 0;
  if (hasReferenceMarker(source.text) || wasOpenedByUs) return;
  for (const { file: script, line, edit } of routes.scriptLinesNaming(file)) note(`${script}:${line}`, edit);
}
