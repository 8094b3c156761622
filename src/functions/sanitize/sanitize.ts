import { coversField, parseKeyPattern } from '../../core/key-pattern.js';
import { envFileValues } from '../../manifest/embedded/generator-secrets.js';
import { kustomizeList } from '../../manifest/kustomization/fields.js';
import { mayHoldValues } from '../../manifest/parse-filters.js';
import type { Resource } from '../../manifest/resource.js';
import { isSopsEncrypted } from '../../manifest/resource.js';
import { parseDestination } from '../../resolver/destination-template.js';
import { nodeAt, textAt } from '../../yaml/tree.js';
import { reportUngiven } from '../pipeline/given.js';
import { isListedAsResolved } from '../pipeline/project-view.js';
import { chainStages, type Stage, type StageContext } from '../pipeline/stage.js';
import { exposureOf } from '../secrets/secret-values.js';
import type { SecretPlan } from '../storing/plan.js';
import { createCommentsStage } from './comments.js';
import { moveToStores } from './move-to-stores.js';
import type { SanitizeRequest } from './options.js';
import { planFinds } from './plan-finds.js';
import { planSecrets } from './plan-secrets.js';

/** A Secret that is applied with one of these fails once it has changed in the cluster, and in any other cluster. */
const BLOCKING_FIELDS = ['uid', 'resourceVersion', 'managedFields'];
/** These do no harm, and `kubectl create --dry-run` prints one of them, so they go only along with the others. */
const IDLE_FIELDS = ['creationTimestamp', 'generation', 'selfLink'];
/** Kubernetes deletes a Secret whose owner is gone, as a SealedSecret is once this manifest has taken its place. */
const OWNERS = 'ownerReferences';

const NO_GENERATOR =
  'no secretGenerator names this env file, so nothing would resolve a reference in it; name it in one, or fill a Secret from it: `set -f SECRET.yaml --name NAME --from-dotenv FILE`';

export function createSanitizeStage(
  settings: Omit<SanitizeRequest, 'fromInput'>,
  fromInput: readonly string[] = [],
): Stage {
  const request = { ...settings, fromInput };
  // A misspelled flag is refused even if there is nothing to move today.
  const template = request.to === undefined ? undefined : parseDestination(request.to);
  for (const key of request.key ?? []) parseKeyPattern(key);
  return {
    parseFilter: mayHoldValues,
    async run(context) {
      if (context.sources.some(({ given }) => given)) {
        await reportUngiven(context);
        if (context.report.failed) return undefined;
      }
      if (template) await context.resolver.stores.openForWriting(template.scheme);
      const ownPlans = planSecrets(context, request);
      for (const { resource, embedded } of ownPlans)
        if (!embedded && !request.dryRun) dropServerFields(context, resource);
      reportUnusedKeys(context, request.key ?? []);
      if (!request.found) reportLoneEnvFiles(context);
      const plans = [...ownPlans, ...(await planFinds(context, ownPlans, request))];
      const makeCommentsStage = (): Stage | undefined => createCommentsStage(plans, request);
      const encryptedFiles = new Set(
        plans.filter(({ route }) => route?.kind === 'encrypt').map(({ resource }) => resource.source),
      );
      // An empty Secret has no route, and sops wants it encrypted with the rest of its file.
      const isEncrypted = ({ route, resource }: SecretPlan): boolean =>
        route ? route.kind === 'encrypt' : request.encrypt === true || encryptedFiles.has(resource.source);
      const toEncrypt = plans.filter(isEncrypted);
      const toStore = plans.filter((plan) => !isEncrypted(plan));
      if (toEncrypt.length === 0 && !request.encrypt) {
        return chainStages(await moveToStores(context, toStore, request), makeCommentsStage);
      }

      const { encryptSecrets } = await import('../storing/encrypt.js');
      const encryptStage = encryptSecrets(context, toEncrypt, request);
      const verifyStage = request.encrypt ? undefined : await moveToStores(context, toStore, request, false);
      return chainStages(
        chainStages(verifyStage, () => encryptStage),
        makeCommentsStage,
      );
    },
  };
}

/** A misspelled `--key` would leave its value in clear. */
function reportUnusedKeys(context: StageContext, keys: readonly string[]): void {
  if (keys.length === 0) return;
  const embedded = context.resources.flatMap((resource) => context.embeddedSecretOf(resource) ?? []);
  const paths = embedded.flatMap(({ values }) =>
    values.map(({ keyPath = [] }) => keyPath).filter(({ length }) => length > 0),
  );
  for (const key of keys) {
    const pattern = parseKeyPattern(key);
    if (!paths.some((path) => coversField(pattern, path)))
      context.report.error('not-found', `--key ${key} names no value in the input; mend its spelling, or leave it out`);
  }
}

/** Reports each env file that was named to `sanitize`, has plain values, and is read by no generator. */
function reportLoneEnvFiles({ sources, kustomizations, model, report }: StageContext): void {
  for (const source of sources) {
    const { textKind, foundInDirectory, realPath = '' } = source;
    if (textKind !== 'env' || foundInDirectory || kustomizations?.generatorReading(realPath)) continue;
    if (isListedAsResolved(source, model)) continue;
    if (envFileValues(source).some(({ text }) => exposureOf(text) === 'plain'))
      report.error('refused', NO_GENERATOR, { source });
  }
}

/** Removes what the API server added to a Secret that came from `kubectl get`, and says so. */
function dropServerFields(context: StageContext, resource: Resource): void {
  const metadata = nodeAt(resource.root, 'metadata');
  // The MAC of an encrypted Secret covers its metadata.
  if (metadata?.kind !== 'map' || isSopsEncrypted(resource)) return;
  const isUnsealed = kustomizeList(metadata, OWNERS).some((owner) => textAt(owner, 'kind') === 'SealedSecret');
  const blocking = isUnsealed ? [...BLOCKING_FIELDS, OWNERS] : BLOCKING_FIELDS;
  if (!metadata.pairs.some(({ name }) => blocking.includes(name))) return;
  const dropped = metadata.pairs.filter(({ name }) => blocking.includes(name) || IDLE_FIELDS.includes(name));
  for (const pair of dropped) context.editor(resource).remove(metadata, pair);
  const names = dropped.map(({ name }) => name).join(', ');
  context.report.info(`dropped what the cluster added, which would fail a later apply: ${names}`, { resource });
}
