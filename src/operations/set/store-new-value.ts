import { SecretRefError } from '../../core/errors.js';
import { formatNames } from '../../core/util/format-names.js';
import type { ExactUse } from '../../functions/pipeline/project-view.js';
import { formatUse } from '../../functions/pipeline/project-view.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { entryLocation } from '../../functions/secrets/secret-values.js';
import { relinkTo } from '../../functions/storing/followers.js';
import { rewriteSecret } from '../../functions/storing/plan.js';
import { chooseRoute, findDestinationFor } from '../../functions/storing/route.js';
import type { SiteValue } from '../../functions/storing/store-values.js';
import type { StoredForm } from '../../functions/storing/stored-form.js';
import { storedKeyOf } from '../../functions/storing/stored-form.js';
import { ResourceEditor } from '../../manifest/edit/editor.js';
import type { EntryMove } from '../../manifest/edit/move-entries.js';
import type { ReferenceMatch } from '../../reference/find.js';
import { parseReference } from '../../reference/parse.js';
import { hasClosingPlus } from '../../reference/swallowed-text.js';
import type { Destination } from '../../resolver/destination.js';
import { formatPlacedReference } from '../../resolver/placed-reference.js';
import { textAt } from '../../yaml/tree.js';
import type { FoundKey } from '../sites/find-key.js';
import { planValues } from '../sites/plan-values.js';
import { mustHideFromFlux } from './flux-substitution.js';
import { hasType, isReadByHelm, type ReferenceSlot } from './reference-slot.js';
import type { SetRequest } from './request.js';
import type { Change } from './write-changes.js';
import { toWriteOnly } from './write-only.js';

interface ReplacedReference {
  readonly match: ReferenceMatch;
  /** The new value goes into the same entry, next to this slot. */
  readonly beside?: ReferenceSlot;
  /** The uses that have to go along to the new reference. */
  readonly followers?: readonly ExactUse[];
}

/** Where `--to` or the project sends this file's values. */
export async function findOwnDestination(
  context: StageContext,
  found: FoundKey,
  { to }: Pick<SetRequest, 'to'>,
): Promise<Destination | 'encrypt'> {
  const route = chooseRoute(context, found.resource, { to });
  if (route.kind === 'encrypt') return 'encrypt';
  if (found.resource.name) return findDestinationFor(context, found.resource, route);
  throw new SecretRefError('invalid-input', 'the Secret needs a metadata.name, under which its values are stored');
}

/** Plans to store the value in a slot that nothing else uses, and to write a reference to it. The old slot keeps its value. */
export async function storeUnderNewReference(
  context: StageContext,
  found: FoundKey,
  request: SetRequest,
  replaced?: ReplacedReference,
): Promise<Change> {
  const { resource, entry } = found;
  const { followers = [] } = replaced ?? {};
  const places = formatNames(followers.map(formatUse));
  const usual = replaced?.beside?.destination ?? (await findOwnDestination(context, found, request));
  if (usual === 'encrypt' && followers.length > 0) {
    throw new SecretRefError(
      'conflict',
      `${places} would keep the old value, since no reference can read a key that is encrypted in place; name a store with --to`,
    );
  }
  const destination =
    request.writeOnly && usual !== 'encrypt' ? await toWriteOnly(context, usual, request.run.sideStoreId) : usual;
  const value = { entry, content: await request.readValue() };
  if (destination === 'encrypt') {
    const needsBase64 = mustHideFromFlux(context, found, { ...value, old: textAt(entry.pair.value) });
    return { toEncrypt: { ...found, values: [{ ...value, needsBase64 }] } };
  }

  const route = { kind: 'store', template: destination.reference, isTrusted: true } as const;
  const { plan, formOf } = planValues(context, found, [value], route);
  const form = adaptFormToValuesFile(formOf(value), found, value.content);
  const moveTo = (text: string): EntryMove => ({ entry, to: { field: form.field, text } });
  // This throws for an alias that is in the way, before anything is stored.
  rewriteSecret(new ResourceEditor(resource), plan, [moveTo('ref')]);

  const key = replaced?.beside?.slot.at(-1)?.replace(/~\d+$/, '') ?? storedKeyOf(found.embedded, entry);
  const location = entryLocation(resource, entry);
  const toStore: SiteValue = {
    resource,
    destination,
    key,
    value: form.text,
    joinsMaps: !replaced,
    ifUsed: 'next',
    ifDifferent: 'next',
    location,
  };
  return {
    toStore,
    finish(placed) {
      const uri = formatPlacedReference(destination, placed, new Map(form.param && [form.param]), request);
      for (const use of followers) {
        request.run.relinks.push(relinkTo(use, parseReference(uri), destination.target.store, context.resolver.stores));
      }
      if (followers.length > 0) context.report.info(`the value is also used in: ${places}`);
      const prefix = replaced?.match.prefix === 'secretref' ? 'secretref' : 'ref';
      const isClosed = form.isClosed || (replaced !== undefined && hasClosingPlus(replaced.match));
      return { plan, move: moveTo(`${prefix}+${uri}${isClosed ? '+' : ''}`) };
    },
  };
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
  if (form.param?.[0] === 'encode') return form;
  return form.param && hasType(content, form.param[1], isReadByHelm(embedded.owner))
    ? form
    : { ...form, param: undefined };
}
