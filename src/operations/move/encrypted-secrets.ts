import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import {
  ciphertextLocation,
  findCiphertext,
  holdsOnlyMetadata,
  removeSopsMetadata,
} from '../../functions/secrets/ciphertext.js';
import { entryLocation } from '../../functions/secrets/secret-values.js';
import { rewriteSecret, type SecretPlan } from '../../functions/storing/plan.js';
import type { StoreRoute } from '../../functions/storing/route.js';
import { findDestinationFor } from '../../functions/storing/route.js';
import type { SiteValue } from '../../functions/storing/store-values.js';
import type { StoredForm } from '../../functions/storing/stored-form.js';
import { ResourceEditor } from '../../manifest/edit/editor.js';
import type { EntryMove } from '../../manifest/edit/move-entries.js';
import { isIgnored, isSecret, isSopsEncrypted, type Resource } from '../../manifest/resource.js';
import { type SecretEntry, secretEntries } from '../../manifest/secret.js';
import { formatPlacedReference } from '../../resolver/placed-reference.js';
import type { PlacedValue } from '../../resolver/writer.js';
import { textAt } from '../../yaml/tree.js';
import { type NewValue, planValues } from '../sites/plan-values.js';
import { decodeEntryText, decryptEntryText } from '../sites/read-key.js';
import { type MoveRequest, routeOf, slotRulesOf } from './request.js';

/** A document of an encrypted file whose values go to a store. It loses its `sops` field, whether it has values or not. */
export interface DecryptedDocument {
  readonly resource: Resource;
  readonly plan?: SecretPlan;
  readonly values: readonly { readonly entry: SecretEntry; readonly form: StoredForm; readonly placement: SiteValue }[];
}

const OTHER_CIPHERTEXT =
  "this is encrypted too, and has to leave the file's MAC with the Secret; name the file to move both, take this out of it, or pass --exclude";

/** Decrypts, in memory, the encrypted Secrets whose values belong in a store. `planned` are the other documents that move. */
export async function planEncryptedSecrets(
  context: StageContext,
  request: MoveRequest,
  planned: ReadonlyMap<Resource, unknown>,
): Promise<DecryptedDocument[]> {
  const encrypted = context.resources.filter((each) => isSopsEncrypted(each) && !planned.has(each));
  const secrets = encrypted.filter((each) => isSecret(each) && !isIgnored(each) && !each.source.isGitIgnored);
  // The documents of a file share one MAC, so they leave it together.
  const sources = new Set(secrets.map(({ source }) => source));
  const planning = encrypted
    .filter(({ source }) => sources.has(source))
    .map(async (resource) => {
      const route = routeOf(context, resource, request);
      if (route?.kind !== 'store') return undefined;
      return planDocument(context, resource, route, request).catch(
        (error: unknown) => void context.report.addCaught(error, { resource }),
      );
    });
  return (await Promise.all(planning)).filter((each) => each !== undefined);
}

async function planDocument(
  context: StageContext,
  resource: Resource,
  route: StoreRoute,
  request: MoveRequest,
): Promise<DecryptedDocument | undefined> {
  const entries = isSecret(resource) && !isIgnored(resource) ? secretEntries(resource) : [];
  const moving = entries.filter(({ pair, shadowed }) => !shadowed && isSopsCiphertext(textAt(pair.value) ?? ''));
  const leaving = new Set(
    entries.filter(({ key }) => moving.some((each) => each.key === key)).map(({ pair }) => pair.value),
  );
  const staying = findCiphertext(resource).find(({ leaf }) => !leaving.has(leaf.node));
  if (staying)
    return void context.report.error('invalid-input', OTHER_CIPHERTEXT, ciphertextLocation(resource, staying));
  if (moving.length === 0) return { resource, values: [] };

  const newValues = await Promise.all(moving.map((entry) => decryptEntry(context, resource, entry)));
  const { plan, formOf } = planValues(context, { resource }, newValues, route);
  const destination = await findDestinationFor(context, resource, route);

  const values = newValues.map((value) => {
    const { entry } = value;
    const form = formOf(value);
    const location = entryLocation(resource, entry);
    return {
      entry,
      form,
      placement: { resource, destination, key: entry.key, value: form.text, location, ...slotRulesOf(request) },
    };
  });
  // This throws for an alias that is in the way, before anything is stored.
  const trialMoves = values.map(({ entry, form }) => ({ entry, to: { field: form.field, text: 'ref' } }));
  rewriteSecret(new ResourceEditor(resource), plan, trialMoves);
  return { resource, plan, values };
}

async function decryptEntry(context: StageContext, resource: Resource, entry: SecretEntry): Promise<NewValue> {
  const spelling = await decryptEntryText(context, { resource, entry });
  const content = decodeEntryText(entry, spelling);
  return { entry, content, spelling: entry.field === 'data' && typeof spelling === 'string' ? spelling : undefined };
}

/** Writes references in the place of the ciphertext, and gives the moves that were made. */
export function rewriteDecryptedDocument(
  context: StageContext,
  { resource, plan, values }: DecryptedDocument,
  placed: ReadonlyMap<SiteValue, PlacedValue>,
  request: MoveRequest,
): EntryMove[] {
  const editor = context.editor(resource);
  const { root } = resource;
  const moves = values.flatMap(({ entry, form, placement }) => {
    const placedValue = placed.get(placement);
    if (!placedValue) return [];
    const uri = formatPlacedReference(placement.destination, placedValue, new Map(form.param && [form.param]), request);
    return [{ entry, to: { field: form.field, text: `ref+${uri}` } }];
  });
  if (plan) rewriteSecret(editor, plan, moves);
  // Without its metadata such a document would be `{}`, which kubectl refuses.
  if (holdsOnlyMetadata(resource)) editor.replaceText(root, '');
  else removeSopsMetadata(context, resource);
  return moves;
}
