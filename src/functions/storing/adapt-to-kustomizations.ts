import { formatFieldPath } from '../../core/field-path.js';
import type { FindingLocation } from '../../core/finding-location.js';
import type { FieldChoice } from '../../core/project.js';
import { PROJECT_FILE } from '../../core/project.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { encodeBase64 } from '../../core/value.js';
import type { EmbeddedSecret } from '../../manifest/embedded/embedded-secret.js';
import type { KustomizationGraph } from '../../manifest/kustomization/graph.js';
import type { KustomizeGenerator } from '../../manifest/kustomization/kustomization.js';
import { outermostResource } from '../../manifest/kustomization/nested-yaml.js';
import {
  hasAddedLineBreak,
  isRetypedByKustomize,
  RETYPED_BY_KUSTOMIZE,
} from '../../manifest/kustomization/scalar-text.js';
import { SecretInBuilds } from '../../manifest/kustomization/secret-in-builds.js';
import { leavesOf } from '../../manifest/leaves.js';
import type { Resource } from '../../manifest/resource.js';
import { IGNORE_ANNOTATION, isIgnored, isKubectlApplicable, isSecret } from '../../manifest/resource.js';
import { folderOf } from '../../manifest/resource-file.js';
import { resolveAlias } from '../../yaml/tree.js';
import type { StageContext } from '../pipeline/stage.js';
import {
  keysToEncrypt,
  noteDeploySteps,
  refusalOfRoutes,
  refusalOfSubchart,
  reportSubstitutions,
} from '../routes/plan-on-routes.js';
import { mayGoToFlux, routesOfSite } from '../routes/site-routes.js';
import type { SecretValue } from '../secrets/secret-values.js';
import { embeddedValueOf, entryLocation } from '../secrets/secret-values.js';
import { refusalToEncryptFile } from './encrypt-generator-files.js';
import type { SecretPlan } from './plan.js';

/**
 * Completes a plan with what the tree's kustomizations do to the Secret, so that they build the same objects afterwards.
 * Where they could not, that is reported as an error.
 */
export function adaptPlanToKustomizations(
  context: StageContext,
  plan: SecretPlan,
  request: { readonly field?: FieldChoice },
): SecretPlan {
  const { resource, embedded } = plan;
  const { kustomizations: graph, report } = context;

  const file = graph?.fileOf(resource);

  if (plan.plain.length === 0) return plan;
  // ksops decrypts before the build, which then sees the values as it would in a plain file.
  if (plan.route?.kind === 'encrypt' && file !== undefined && graph?.isDecryptedByKsops(file))
    return { ...plan, keepsFields: true };

  const isNameKnown = embedded === undefined || embedded.isNameExact;
  const builds = graph && new SecretInBuilds(graph, file, isNameKnown ? resource.name : undefined);
  const site = routesOfSite(context, resource);
  const isForKustomize = builds?.isBuilt === true || (site !== undefined && mayGoToFlux(site));
  const plain = isForKustomize && !embedded ? plan.plain.map((value) => asKustomizeReads(resource, value)) : plan.plain;
  const refusalOfAll =
    embedded?.refusal ?? (site && refusalOfRoutes(plan, site)) ?? refusalOfSecret(context, plan, file, builds);
  if (site) noteDeploySteps(context, embedded?.host ?? resource.source, site);
  if (refusalOfAll) report.error('refused', refusalOfAll, { resource });
  for (const value of refusalOfAll ? [] : plain) {
    const refusal = (site && refusalOfSubchart(context, plan, value, site)) ?? refusalOfValue(plan, value, builds);
    if (refusal) report.error('refused', refusal, entryLocation(resource, value.entry));
  }
  if (plan.route?.kind === 'store') reportSubstitutions(context, resource, site, visibleTextsOf(plan));

  const chosenField = request.field ?? context.model.projectAt(folderOf(resource)).field;
  const mustKeepFields = embedded?.role === 'patch' || builds?.dependsOnFields === true;
  const hasTextUnderData = plain.some(({ entry, content }) => entry.field === 'data' && typeof content === 'string');
  if (
    chosenField === 'stringData' &&
    mustKeepFields &&
    hasTextUnderData &&
    !embedded?.refusal &&
    embedded?.role !== 'generator'
  ) {
    report.warn(
      'invalid-input',
      'the keys stay under data, where a kustomization looks for them; vals cannot resolve such references',
      { resource },
    );
  }
  const keepsFields = mustKeepFields || chosenField !== 'stringData';
  return { ...plan, plain, keepsFields, isForKustomize };
}

function asKustomizeReads({ source }: Resource, value: SecretValue): SecretValue {
  const { entry, content } = value;
  const endsWithoutLineBreak =
    entry.field === 'stringData' && hasAddedLineBreak(source.text, resolveAlias(entry.pair.value));
  return endsWithoutLineBreak && typeof content === 'string' ? { ...value, content: content.slice(0, -1) } : value;
}

function refusalOfSecret(
  context: StageContext,
  plan: SecretPlan,
  file: string | undefined,
  builds: SecretInBuilds | undefined,
): string | undefined {
  const { embedded, route } = plan;
  const graph = context.kustomizations;
  if (route?.kind === 'encrypt' && embedded?.role === 'values') return refusalToEncryptValues(plan, embedded);
  if (route?.kind === 'encrypt' && embedded) return refusalToEncryptEmbedded(embedded, graph, builds);
  if (!graph || file === undefined || !builds?.isBuilt) return undefined;

  const steps = graph.stepsActingOn(file);
  const readsFile = ({ kind, files }: KustomizeGenerator): boolean =>
    kind === 'ConfigMap' && files.some(({ path }) => graph.realPathOf(path) === file);
  const configMapStep = steps.find(({ generators }) => generators.some(readsFile));
  // A value that was found in the generator's own file is meant to change it.
  if (configMapStep && !(embedded?.role === 'values' && embedded.host.rawEncoding)) {
    return `a configMapGenerator of ${configMapStep.resource.source.name} also reads this file, and its text would change; use a secretGenerator there, or annotate the Secret ${IGNORE_ANNOTATION}: "true"`;
  }

  if (route?.kind === 'encrypt' && builds.dependsOnValues) {
    return 'a kustomization patches, merges into or reads the values of this Secret, and Flux decrypts it only after that; give each overlay a whole Secret, or keep the values in a store';
  }
  // hydrate leaves an ignored Secret alone, with whatever references have been merged into it.
  const isIgnoredNamesake = (other: Resource): boolean => {
    if (!isSecret(other) || other.name !== plan.name || !isIgnored(other)) return false;
    const otherFile = graph.fileOf(other);
    return otherFile !== undefined && graph.stepsActingOn(otherFile).some((step) => steps.includes(step));
  };
  const ignored = ignoredSecretsOf(context).find(isIgnoredNamesake);
  return (
    ignored &&
    `this Secret is annotated ${IGNORE_ANNOTATION} in ${ignored.source.name}, so hydrate would leave its references; annotate it in both places or in neither`
  );
}

const ignoredSecretsByResources = new WeakMap<readonly Resource[], Resource[]>();

function ignoredSecretsOf({ resources }: StageContext): Resource[] {
  return getOrCreate(ignoredSecretsByResources, resources, () =>
    resources.filter((resource) => isSecret(resource) && isIgnored(resource)),
  );
}

/** Flux decrypts a generator's file before the build, so patches and merges may act on its values. */
function refusalToEncryptEmbedded(
  embedded: EmbeddedSecret,
  graph: KustomizationGraph | undefined,
  builds: SecretInBuilds | undefined,
): string | undefined {
  if (embedded.host.textKind === 'template') {
    return `a template cannot be encrypted in place; have it take the value from elsewhere, or if that is no secret, add its key to \`public\` in ${PROJECT_FILE}`;
  }
  if (!embedded.generatorUses) return UNENCRYPTABLE[embedded.role];
  if (!builds?.copiesValues) return refusalToEncryptFile(embedded, graph);
  return 'a kustomization copies a value of this Secret, and ciphertext opens only under its own key; write the value out there, or keep the values in a store';
}

const UNENCRYPTABLE: Readonly<Partial<Record<EmbeddedSecret['role'], string>>> = {
  generator:
    "a generator's literal cannot be encrypted in place; move it to an env file under envs, or keep the values in a store",
  patch:
    'an inline or JSON patch cannot be encrypted in place; write it as a Secret in a file of its own, or keep the values in a store',
};

/** Flux and hydrate decrypt any resource that has a `sops` field, but nothing that is read before a build. */
function refusalToEncryptValues(plan: SecretPlan, embedded: EmbeddedSecret): string | undefined {
  const owner = embedded.owner && outermostResource(embedded.owner);
  if (!owner || !isKubectlApplicable(owner) || owner.inResourceList) {
    return 'only a value in a Kubernetes resource can be encrypted in place; move it into a Secret or a HelmRelease, or, where Flux does not read this file, give it a destination with "to"';
  }
  const keys = keysToEncrypt(plan);
  const needed = leavesOf(owner.root).find(
    ({ path }) => path.some((key) => keys.includes(String(key))) && BUILD_FIELD.test(String(path.at(-1))),
  );
  return (
    needed &&
    `sops encrypts every key of this name, and the build has to read ${formatFieldPath(needed.path)}; move the value into a Secret`
  );
}

/** kustomize finds resources by these fields, or rewrites them. */
const BUILD_FIELD = /^(?:apiVersion|kind|name|namespace|image|secretName)$/;

function refusalOfValue(plan: SecretPlan, value: SecretValue, builds: SecretInBuilds | undefined): string | undefined {
  const { embedded } = plan;
  const { entry, content } = value;
  // What stands in the way of a reference does not hinder encrypting the whole string.
  if (embedded?.role === 'values' && plan.route?.kind === 'encrypt') return undefined;
  const ownRefusal = embeddedValueOf(embedded, value)?.refusal;
  if (ownRefusal || !builds?.isBuilt || embedded?.role === 'values') return ownRefusal;
  if (!embedded && isRetypedByKustomize(resolveAlias(entry.pair.value))) return RETYPED_BY_KUSTOMIZE;

  const isGenerated = embedded?.role === 'generator';
  const field = isGenerated ? 'data' : entry.field;
  const text = field === 'data' ? encodeBase64(content) : String(content);
  const inspection = builds.describeInspection({ field, key: entry.key, text, isGenerated });
  return (
    inspection &&
    `the build looks into this value: ${inspection}; give the build a key that is no secret, or annotate the Secret ${IGNORE_ANNOTATION}: "true"`
  );
}

/** The values that another tool reads in the manifest today. That leaves out base64, and a new value that `set` brings. */
function visibleTextsOf({ resource, embedded, plain }: SecretPlan): { text: string; location: FindingLocation }[] {
  return plain.flatMap(({ entry, content }) => {
    const written = resource.source.text.slice(entry.pair.value.start, entry.pair.value.end);
    const isVisible = (embedded || entry.field !== 'data') && /[$<]|ENC\[|^\*/.test(written);
    return isVisible && typeof content === 'string'
      ? [{ text: content, location: entryLocation(resource, entry) }]
      : [];
  });
}
