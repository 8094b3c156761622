import { SecretRefError } from '../../core/errors.js';
import { scanReferences } from '../../functions/expand/scan-references.js';
import { requesterFor } from '../../functions/pipeline/requester.js';
import type { Stage, StageContext } from '../../functions/pipeline/stage.js';
import { entryLocation } from '../../functions/secrets/secret-values.js';
import { createVerifyStage } from '../../functions/secrets/verify-moves.js';
import { formatPlacedReference, type Placement, storeInFreeSlots } from '../../functions/storing/place-values.js';
import { rewriteSecret } from '../../functions/storing/plan.js';
import { chooseRoute, type Route } from '../../functions/storing/route.js';
import type { StoredForm } from '../../functions/storing/stored-form.js';
import { ResourceEditor } from '../../manifest/edit/editor.js';
import type { EntryMove } from '../../manifest/edit/move-entries.js';
import { folderOf } from '../../manifest/resource-file.js';
import { type ReferenceMatch, unnestedUri } from '../../reference/find.js';
import { toReference } from '../../reference/match.js';
import { hasClosingPlus } from '../../reference/swallowed-text.js';
import type { Destination } from '../../resolver/destination.js';
import { encryptValues } from '../sites/encrypt-values.js';
import { type FoundKey, mayHoldKeys } from '../sites/find-key.js';
import { findDestinationFor, planValues } from '../sites/plan-values.js';
import { describeStored, findReferenceSlot, hasType, type ReferenceSlot } from './reference-slot.js';
import type { SetRequest } from './request.js';

interface ReplacedReference {
  readonly match: ReferenceMatch;
  /** The new value goes into the same entry, next to this slot. */
  readonly beside?: ReferenceSlot;
}

/** Where `--to` or the project sends this file's values. It is undefined if neither says. */
export async function findOwnDestination(
  context: StageContext,
  found: FoundKey,
  { to }: SetRequest,
): Promise<Destination | 'encrypt' | undefined> {
  if (to === undefined && !context.projects?.projectAt(folderOf(found.resource))) return undefined;
  return destinationOfRoute(context, found, chooseRoute(context, found.resource, { to, fromInput: [] }));
}

async function destinationOfRoute(
  context: StageContext,
  found: FoundKey,
  route: Route,
): Promise<Destination | 'encrypt'> {
  if (route.kind === 'encrypt') return 'encrypt';
  if (found.resource.name) return findDestinationFor(context, found, route);
  throw new SecretRefError('invalid-input', 'the Secret needs a metadata.name, under which its values are stored');
}

/** Stores the value in a slot that nothing else uses, and writes a reference to it. The old slot keeps its value. */
export async function storeUnderNewReference(
  context: StageContext,
  found: FoundKey,
  request: SetRequest,
  replaced?: ReplacedReference,
): Promise<Stage | undefined> {
  const { resource, entry } = found;
  const destination =
    replaced?.beside?.destination ??
    (await findOwnDestination(context, found, request)) ??
    (await findEntryOfOtherKeys(context, found)) ??
    (await destinationOfRoute(context, found, chooseRoute(context, resource, { fromInput: [] })));
  const value = { entry, content: await request.readValue() };
  if (destination === 'encrypt') return encryptValues(context, [{ ...found, values: [value] }], request.dryRun);

  const route = { kind: 'store', template: destination.reference, isTrusted: true } as const;
  const { plan, formOf } = planValues(context, found, [value], route);
  const form = adaptFormToValuesFile(formOf(value), found, value.content);
  const moveTo = (text: string): EntryMove[] => [{ entry, to: { field: form.field, text } }];
  // This throws for an alias that is in the way, before anything is stored.
  rewriteSecret(new ResourceEditor(resource), plan, moveTo('ref'));
  if (context.report.failed) return undefined;

  const key = replaced?.beside?.slot.at(-1)?.replace(/~\d+$/, '') ?? entry.key;
  const location = entryLocation(resource, entry);
  const placement: Placement = { destination, key, value: form.text, ifTaken: 'next', location };
  const placed = (await storeInFreeSlots(context, [placement], request))?.get(placement);
  if (!placed) return undefined;
  context.report.info(describeStored(destination, placed, request.dryRun));
  request.onWritten({ destination, version: placed.version, written: true });

  const uri = formatPlacedReference(destination, placed, new Map(form.param && [form.param]), request);
  const prefix = replaced?.match.prefix === 'secretref' ? 'secretref' : 'ref';
  const isClosed = form.isClosed || (replaced !== undefined && hasClosingPlus(replaced.match));
  const moves = moveTo(`${prefix}+${uri}${isClosed ? '+' : ''}`);
  rewriteSecret(context.editor(resource), plan, moves);
  return createVerifyStage(context, new Map([[resource, moves]]), { parseFilter: mayHoldKeys });
}

/** A value outside a Secret keeps the type of the old one only if it has that type too. */
function adaptFormToValuesFile(form: StoredForm, { embedded }: FoundKey, content: string | Uint8Array): StoredForm {
  if (embedded?.role !== 'values') return form;
  if (typeof content !== 'string') {
    throw new SecretRefError(
      'invalid-value',
      'the value is not UTF-8 text, which only a Secret can hold; give its base64',
    );
  }
  return form.param && hasType(content, form.param[1]) ? form : { ...form, param: undefined };
}

/** Outside a project nothing records the `--to` of sanitize, but the Secret's other keys show it. */
async function findEntryOfOtherKeys(context: StageContext, { resource }: FoundKey): Promise<Destination | undefined> {
  const requester = requesterFor(context, resource, { resource });
  const destinations = new Map<string, Destination>();
  for (const { references, path } of scanReferences(context, resource).sites) {
    const [match] = references;
    const uri = match && unnestedUri(match);
    if (!match || uri === undefined) continue;
    const place = await findReferenceSlot(context.resolver, toReference(match, uri), requester);
    if (typeof place === 'string' || place.slot.at(-1) !== path.at(-1)) continue;
    destinations.set(JSON.stringify([place.destination.id, place.slot.slice(0, -1)]), place.destination);
  }
  return destinations.size === 1 ? [...destinations.values()][0] : undefined;
}
