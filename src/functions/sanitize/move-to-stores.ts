import { SecretRefError } from '../../core/errors.js';
import type { Report } from '../../core/report.js';
import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { Value } from '../../core/value.js';
import { decodeBase64, isSameValue, textOrBytes } from '../../core/value.js';
import type { EntryMove } from '../../manifest/edit/move-entries.js';
import { mayHoldValues } from '../../manifest/parse-filters.js';
import type { Resource } from '../../manifest/resource.js';
import { isSecret } from '../../manifest/resource.js';
import { secretEntries } from '../../manifest/secret.js';
import { applyEdits } from '../../manifest/source.js';
import { parseReference } from '../../reference/parse.js';
import type { Destination } from '../../resolver/destination.js';
import { withAccessParamsOf } from '../../resolver/entry-identity.js';
import { formatPlacedReference, nameOfStore } from '../../resolver/placed-reference.js';
import type { PlacedValue } from '../../resolver/writer.js';
import { resolveAlias } from '../../yaml/tree.js';
import { inspectReferences } from '../expand/inspect-references.js';
import { reportUnfitForHelmfile } from '../pipeline/helmfiles.js';
import { requesterFor } from '../pipeline/requester.js';
import { unignoredResources } from '../pipeline/select-resources.js';
import type { Stage, StageContext } from '../pipeline/stage.js';
import { embeddedValueOf, entryLocation } from '../secrets/secret-values.js';
import { createVerifyStage } from '../secrets/verify-moves.js';
import { findOtherUsers, requireNoneLeftBehind, toSlotUser } from '../storing/other-users.js';
import type { SecretPlan } from '../storing/plan.js';
import { rewriteSecret } from '../storing/plan.js';
import { createRepinStage } from '../storing/repin.js';
import { findDestinationFor } from '../storing/route.js';
import type { SiteValue, StoredValues } from '../storing/store-values.js';
import { storeValues } from '../storing/store-values.js';
import { storedFormOf, storedKeyOf } from '../storing/stored-form.js';
import { isInSecret } from './found-secrets.js';
import type { SanitizeRequest } from './options.js';
import type { PlannedValue } from './originals.js';
import { findOriginals } from './originals.js';
import { findOverridden } from './plan-secrets.js';

const ADVICE = {
  used: 'pass --split to give this one a key of its own, or --shared to change it for all',
  claimed: 'pass --split to give each a key of its own, or put {file} or {dir} into the destination',
  different:
    'to replace it, pass --overwrite; if a chart makes up the value on each render, pass --keep-existing; if this is another Secret of the same name, give it a --to of its own',
};
const CONFIG_CANNOT_REENCRYPT =
  'a function config cannot change how an existing store is encrypted; run sanitize --recipient once yourself';
const OTHER_FORM =
  'of this value and the stored one, only one seems to be binary, so its reference would misread the other; give a value of the same kind, or pass --overwrite instead';

/** Writes the stores, reads them back, and only then edits the manifests. */
export async function moveToStores(
  context: StageContext,
  plans: readonly SecretPlan[],
  request: SanitizeRequest,
  saysIfIdle = true,
): Promise<Stage | undefined> {
  const { report } = context;
  const [routed] = await Promise.all([
    findDestinations(context, plans, request),
    // What only looks like a reference would stay in the manifest, and then fail at deploy time.
    inspectReferences(context, unignoredResources(context).filter(isSecret), { trusted: true }),
  ]);
  // A Secret's own values get the plain slots before the layers over it do.
  const rankOf = ([plan]: readonly [SecretPlan, Destination]): number => Number(toSlotUser(context, plan).isLayer);
  const planned = [...routed]
    .sort((a, b) => rankOf(a) - rankOf(b))
    .flatMap(([plan, destination]) => planValuesOf(plan, destination, request));
  const originals =
    request.found && !request.split ? findOriginals(context, planned) : new Map<PlannedValue, PlannedValue>();
  const values = planned.filter((value) => !originals.has(value));
  reportUnfitForHelmfile(context, planned);
  await reportLeftBehind(context, values);
  const overridden = [...routed].flatMap(([plan, destination]) => planOverridden(context, plan, destination));
  const { recipient: recipients = [], kmsContext, dryRun, namespace } = request;
  const stored = await storeValues(context, [...values, ...overridden], {
    // With recipients to add, the entries of Secrets that are sanitized already count too.
    idleEntries: [...routed].map(([{ resource }, destination]) => ({ destination, location: { resource } })),
    encryption: { recipients, kmsContext },
    refusalToReencrypt: request.fromInput.includes('recipient') ? CONFIG_CANNOT_REENCRYPT : undefined,
    advice: ADVICE,
    dryRun,
    namespace,
  });
  if (!stored) return undefined;
  if (stored.entries.length > 0 || saysIfIdle) summarize(report, values, stored, request);
  for (const [{ location }, { plain, resource }] of originals) {
    report.info(`follows ${plain.entry.key} of ${resource.source.name}, which has the same value`, location);
  }
  if (dryRun) return undefined;

  const moves = new Map<Resource, EntryMove[]>();
  for (const value of planned) {
    const { resource, plain, form } = value;
    const original = originals.get(value);
    const placed = stored.placed.get(original ?? value);
    if (!placed) continue;
    const destination = original ? await destinationOfCopy(context, value, original, placed) : value.destination;
    const uri = formatPlacedReference(destination, placed, new Map(form.param && [form.param]), request);
    const text = `${request.secretref ? 'secretref' : 'ref'}+${uri}${form.isClosed ? '+' : ''}`;
    getOrCreate(moves, resource, () => []).push({ entry: plain.entry, to: { field: form.field, text } });
  }
  foldIntoSecrets(context, plans, moves);
  for (const plan of plans) rewriteSecret(context.editor(plan.resource), plan, moves.get(plan.resource) ?? []);
  return createVerifyStage(context, moves, {
    parseFilter: mayHoldValues,
    dropsShadowed: true,
    next: createRepinStage(stored.entries.filter(({ changesValues }) => changesValues)),
  });
}

async function findDestinations(
  context: StageContext,
  plans: readonly SecretPlan[],
  { recipient = [] }: SanitizeRequest,
): Promise<Map<SecretPlan, Destination>> {
  const destinations = new Map<SecretPlan, Destination>();
  for (const plan of plans) {
    const { resource, route, plain, name } = plan;
    if (route?.kind !== 'store' || (plain.length === 0 && !name)) continue;
    try {
      const destination = await findDestinationFor(context, resource, route, plan);
      if (recipient.length > 0 && !destination.writer.isStale) {
        throw new SecretRefError('usage', '--recipient is only for a SOPS store or --encrypt');
      }
      destinations.set(plan, destination);
    } catch (error) {
      if (error instanceof SecretRefError && error.code === 'usage') throw error;
      context.report.addCaught(error, { resource });
    }
  }
  return destinations;
}

function planValuesOf(plan: SecretPlan, destination: Destination, request: SanitizeRequest): PlannedValue[] {
  const { resource, embedded, dropped } = plan;
  const { shared, split, overwrite, keepExisting } = request;
  const ifUsed = shared ? 'share' : split ? 'next' : 'stop';
  const ifDifferent = overwrite ? 'replace' : keepExisting ? 'keep' : 'stop';
  const entries = dropped.map(({ entry }) => entry);
  return plan.plain.map((plain) => {
    const form = storedFormOf(plain, plan);
    const [key, location] = [storedKeyOf(embedded, plain.entry), entryLocation(resource, plain.entry)];
    return { plan, plain, form, resource, entries, destination, key, value: form.text, ifUsed, ifDifferent, location };
  });
}

/** No reference leads to such a value, so `prune` decides about it. */
function planOverridden({ report }: StageContext, plan: SecretPlan, destination: Destination): SiteValue[] {
  const { resource, dropped, values } = plan;
  return findOverridden(dropped.length > 0 ? values : []).map((value) => {
    const [key, location] = [`overridden.${value.entry.key}`, entryLocation(resource, value.entry)];
    report.info(`this value is dropped, as a later or stringData entry wins; the store keeps it as ${key}`, location);
    const { text } = storedFormOf(value, plan);
    return { resource, destination, key, value: text, ifUsed: 'next', ifDifferent: 'next', location };
  });
}

/** The original's entry as the copy's file has to name it. Throws unless that gives the original's value from there. */
async function destinationOfCopy(
  context: StageContext,
  { resource, location, form }: PlannedValue,
  { plan, destination: own }: PlannedValue,
  placed: PlacedValue,
): Promise<Destination> {
  const destination =
    plan.route?.kind === 'store' ? await findDestinationFor(context, resource, plan.route, plan) : own;
  const reference = parseReference(formatPlacedReference(destination, placed, new Map(), {}));
  const requester = { ...requesterFor(context, resource, location), trusted: true };
  const { value } = await context.resolver.follow(withAccessParamsOf(destination.target, reference), requester);
  if (isSameValue(value, placed.outcome === 'kept' ? placed.stored : form.text)) return destination;
  throw new SecretRefError(
    'conflict',
    `from ${resource.source.name}, ${nameOfStore(own)} is another store; pass --split`,
  );
}

/** The moves of the finds inside a Secret's keys become moves of those keys. */
function foldIntoSecrets(context: StageContext, plans: readonly SecretPlan[], moves: Map<Resource, EntryMove[]>): void {
  for (const { resource: standIn, embedded } of plans) {
    const parts = (moves.get(standIn) ?? []).flatMap((move) => {
      const value = embeddedValueOf(embedded, move);
      return value?.place && isInSecret(value) ? [{ ...value.place, part: value.part, text: move.to?.text ?? '' }] : [];
    });
    const [first] = parts;
    if (!first) continue;
    moves.delete(standIn);
    const { source, root } = first.resource;
    const secret =
      context.resources.find((each) => each.source === source && each.root.start === root.start) ?? first.resource;
    for (const entry of secretEntries(secret)) {
      const own = parts.filter(({ node }) => node.start === resolveAlias(entry.pair.value).start);
      const written = own[0]?.node.text;
      if (written === undefined) continue;
      const edits = own.map(({ part = { start: 0, end: written.length }, text }) => ({ ...part, text }));
      getOrCreate(moves, secret, () => []).push({
        entry,
        to: { field: entry.field, text: applyEdits(written, edits) },
      });
    }
  }
}

/** These values would pass over a key that a copy of their file uses. */
async function reportLeftBehind(context: StageContext, values: readonly PlannedValue[]): Promise<void> {
  if (values.length === 0) return;
  const uses = await context.model.usesAround(context.sources, context.resolver);
  for (const value of values) {
    const {
      destination,
      key,
      plan: { route },
      ifUsed,
      location,
    } = value;
    const users = findOtherUsers(context, value, uses.ofKey(destination.target, destination.slot(key)));
    if (!route || users.length === 0) continue;
    const site = toSlotUser(context, value);
    if (site.isLayer || ifUsed === 'next')
      context.report.attempt(location, () => requireNoneLeftBehind(site, users, route));
  }
}

/** Says for each Secret which keys were new, changed or unchanged. */
function summarize(
  report: Report,
  values: readonly PlannedValue[],
  { placed, entries }: StoredValues<SiteValue>,
  { dryRun, recipient }: SanitizeRequest,
): void {
  const keysByResource = new Map<Resource, Map<string, string[]>>();
  for (const value of values) {
    const { outcome = 'new', stored } = placed.get(value) ?? {};
    if (differsInForm(stored, value)) report.error('invalid-value', OTHER_FORM, value.location);
    const keysByLabel = getOrCreate(keysByResource, value.resource, () => new Map<string, string[]>());
    const label = outcome === 'kept' ? 'unchanged, stored value kept' : outcome;
    getOrCreate(keysByLabel, label, () => []).push(value.plain.entry.key);
  }
  for (const [resource, keysByLabel] of keysByResource) {
    report.info([...keysByLabel].map(([label, keys]) => `${label}: ${formatNames(keys)}`).join('; '), { resource });
  }
  if (values.length === 0) report.info('no plain values to move');

  const written = entries
    .filter(({ changesValues }) => changesValues)
    .map(({ destination }) => nameOfStore(destination));
  if (written.length > 0) report.info(`${dryRun ? 'would store' : 'stored'} in: ${formatNames(written)}`);
  const reencrypted = entries
    .filter(({ isReencrypted }) => isReencrypted)
    .map(({ destination }) => destination.reference.path);
  if (reencrypted.length > 0) report.info(`now encrypted for every recipient: ${formatNames(reencrypted)}`);
  else if (recipient?.length && written.length === 0) {
    report.info("no recipient was added: each is there already, or --to does not name these Secrets' store");
  }
  if (dryRun) report.info('dry run: nothing was written');
}

/** The store does not say whether a kept value is text or the base64 of bytes, and the new value chooses the reference. */
function differsInForm(kept: Value | undefined, { form, plain }: PlannedValue): boolean {
  if (typeof kept !== 'string' || kept === form.text) return false;
  const keptBytes = decodeBase64(kept);
  const keptSeemsBinary = keptBytes !== undefined && typeof textOrBytes(keptBytes) !== 'string';
  if (typeof plain.content !== 'string') return !keptSeemsBinary;
  // Random passwords are often valid base64, but then the new one is too.
  return keptSeemsBinary && !decodeBase64(form.text);
}
