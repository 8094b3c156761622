import { type SecretRefError, toSafeError } from '../../core/errors.js';
import { parseKeyPattern } from '../../core/key-pattern.js';
import { effectiveNamespace } from '../../core/secret-name.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { EntryMove } from '../../manifest/edit/move-entries.js';
import { mayHoldValues } from '../../manifest/parse-filters.js';
import type { Resource } from '../../manifest/resource.js';
import { isSecret } from '../../manifest/resource.js';
import { formatReference } from '../../reference/format.js';
import type { Reference } from '../../reference/reference.js';
import { withParam } from '../../reference/reference.js';
import { parseDestination } from '../../resolver/destination-template.js';
import { pinnedReference } from '../../resolver/versions.js';
import { inspectReferences } from '../expand/inspect-references.js';
import { requesterFor } from '../pipeline/requester.js';
import { unignoredResources } from '../pipeline/select-resources.js';
import type { Stage, StageContext } from '../pipeline/stage.js';
import { chainStages } from '../pipeline/stage.js';
import { createVerifyStage } from '../secrets/verify-moves.js';
import { warnOfLeftovers } from '../storing/leftovers.js';
import type { SecretPlan } from '../storing/plan.js';
import { rewriteSecret } from '../storing/plan.js';
import { createRepinStage } from '../storing/repin.js';
import type { SanitizeRequest } from './options.js';
import { planSecrets } from './plan-secrets.js';
import type { SlotAssignment } from './slot-assignments.js';
import { assignSlots } from './slot-assignments.js';
import type { StoredEntry } from './store-values.js';
import { storeValues } from './store-values.js';
import { summarizeStored } from './summary.js';
import { warnOfUnusedKeys } from './unused-keys.js';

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
      if (template) await context.resolver.stores.openForWriting(template.scheme);
      const plans = planSecrets(context, request);
      warnOfUnusedKeys(context, request.key ?? []);
      const encryptedFiles = new Set(
        plans.filter(({ route }) => route?.kind === 'encrypt').map(({ resource }) => resource.source),
      );
      // An empty Secret has no route, and sops wants it encrypted with the rest of its file.
      const isEncrypted = ({ route, resource }: SecretPlan): boolean =>
        route ? route.kind === 'encrypt' : request.encrypt === true || encryptedFiles.has(resource.source);
      const toEncrypt = plans.filter(isEncrypted);
      const toStore = plans.filter((plan) => !isEncrypted(plan));
      if (toEncrypt.length === 0 && !request.encrypt) return moveToStores(context, toStore, request);

      const { encryptSecretsAndFiles } = await import('../storing/encrypt.js');
      const encryptStage = encryptSecretsAndFiles(context, toEncrypt, request);
      const verifyStage = request.encrypt ? undefined : await moveToStores(context, toStore, request, false);
      return chainStages(verifyStage, () => encryptStage);
    },
  };
}

/** Writes the stores, reads them back, and only then edits the manifests. */
async function moveToStores(
  context: StageContext,
  plans: readonly SecretPlan[],
  request: SanitizeRequest,
  saysIfIdle = true,
): Promise<Stage | undefined> {
  const [entries] = await Promise.all([
    assignSlots(context, plans, request),
    // What only looks like a reference would stay in the manifest, and then fail at deploy time.
    inspectReferences(context, unignoredResources(context).filter(isSecret), { trusted: true }),
  ]);
  const stored = await storeValues(context, entries, request);
  if (!stored) return undefined;
  if (stored.length > 0 || saysIfIdle) summarizeStored(context, stored, request);
  warnOfLeftovers(context, plans);
  if (request.dryRun) return undefined;

  const moves = new Map<Resource, EntryMove[]>();
  for (const entry of stored) {
    for (const assignment of entry.assignments) {
      getOrCreate(moves, assignment.plan.resource, () => []).push(toReferenceMove(assignment, entry.version, request));
    }
    await warnIfHydrateWillRefuse(context, entry);
  }
  for (const plan of plans) rewriteSecret(context.editor(plan.resource), plan, moves.get(plan.resource) ?? []);
  return createVerifyStage(context, moves, {
    parseFilter: mayHoldValues,
    dropsShadowed: true,
    next: createRepinStage(stored),
  });
}

function toReferenceMove(
  assignment: SlotAssignment,
  version: string | undefined,
  { noPin, secretref }: SanitizeRequest,
): EntryMove {
  const { store } = assignment.destination.target;
  const { field, isClosed } = assignment.form;
  const reference = referenceTo(assignment);
  const pinned = noPin ? reference : pinnedReference(store, reference, version);
  const text = `${secretref ? 'secretref' : 'ref'}+${formatReference(pinned)}${isClosed ? '+' : ''}`;
  return { entry: assignment.value.entry, to: { field, text } };
}

function referenceTo({ destination, slot, form }: SlotAssignment): Reference {
  const reference = { ...destination.reference, fragment: slot };
  return form.param ? withParam(reference, ...form.param) : reference;
}

/** `--to` and `-n` are the operator's word here, but hydrate will judge the references without them. */
async function warnIfHydrateWillRefuse(
  context: StageContext,
  { assignments: [assignment] }: StoredEntry,
): Promise<void> {
  if (!assignment) return;
  const { resource, namespace } = assignment.plan;
  const requester = requesterFor(context, resource, { resource });
  const refusalIn = (judged: string): Promise<SecretRefError | undefined> =>
    context.resolver.authorize(referenceTo(assignment), { ...requester, namespace: judged }).then(
      () => undefined,
      (error: unknown) => toSafeError(error, 'judging the references'),
    );
  const refusal = await refusalIn(namespace);
  if (refusal) context.report.warn(refusal.code, `hydrating these references will be ${refusal.message}`, { resource });
  else if (
    namespace !== effectiveNamespace(resource.namespace) &&
    (await refusalIn(effectiveNamespace(resource.namespace)))
  ) {
    context.report.warn(
      'refused',
      `the Secret names no namespace, so the policy allows its references only if hydrate gets -n ${namespace} too`,
      { resource },
    );
  }
}
