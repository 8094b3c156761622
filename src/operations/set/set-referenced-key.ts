import { relative } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { formatNames } from '../../core/util/format-names.js';
import { scanReferences } from '../../functions/expand/scan-references.js';
import type { ExactUse } from '../../functions/pipeline/project-view.js';
import { describeRename } from '../../functions/pipeline/project-view.js';
import { requesterFor } from '../../functions/pipeline/requester.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { embeddedValueOf, entryLocation } from '../../functions/secrets/secret-values.js';
import { chooseFollowers } from '../../functions/storing/followers.js';
import type { OtherUser, ValueSite } from '../../functions/storing/other-users.js';
import {
  describeUsers,
  findOtherUsers,
  requireNoneLeftBehind,
  toSlotUser,
} from '../../functions/storing/other-users.js';
import { chooseRoute } from '../../functions/storing/route.js';
import { isRepeatedOutside, SHARED_BY_ALIAS } from '../../manifest/embedded/embedded-secret.js';
import type { ReferenceSite } from '../../manifest/reference-sites.js';
import { IGNORE_ANNOTATION, isIgnored } from '../../manifest/resource.js';
import { type ReferenceMatch, unnestedUri } from '../../reference/find.js';
import { toReference } from '../../reference/match.js';
import { isEncodedSpan } from '../../reference/scan-text.js';
import type { SlotUser } from '../../resolver/slot-chooser.js';
import type { FoundKey, KeyHolder } from '../sites/find-key.js';
import { requireInNamedFiles } from '../sites/find-key.js';
import type { ObjectKey } from '../sites/object-keys.js';
import { WRITE_OUT_MAP } from '../sites/object-keys.js';
import { partNamesOf } from '../sites/text-parts.js';
import {
  findReferenceSlot,
  isReadByHelm,
  type ReferenceSlot,
  rotationOf,
  storedTextFor,
  VALUE_EXISTS_MESSAGE,
} from './reference-slot.js';
import type { SetRequest } from './request.js';
import { emptyValueError, noteReplaced } from './request.js';
import { findOwnDestination, storeUnderNewReference } from './store-new-value.js';
import type { Change } from './write-changes.js';
import { relinkReaders, requireNoEncryptedUse, toWriteOnly } from './write-only.js';

/** The reference that is the whole value of a key. */
export interface OwnReference {
  readonly site: ReferenceSite;
  readonly match: ReferenceMatch;
}

const BY_REFERENCE = "change what it refers to with `set 'ref+…'`";

/** It is undefined for a key without references. It throws for one that has more than a reference. */
export function findOwnReference(context: StageContext, { resource, entry }: FoundKey): OwnReference | undefined {
  const site = scanReferences(context, resource).sites.find(({ pair }) => pair === entry.pair);
  if (!site) return undefined;
  const [match] = site.segments;
  if (match && !isEncodedSpan(match) && match.start === 0 && match.end === site.text.length) return { site, match };
  const surplus = /^\S+\s+$/.test(site.text)
    ? 'a line break or space after its reference'
    : 'other text or references around its reference';
  const parts = partNamesOf(context).filter((name) => name.includes(`${entry.key}.`));
  const advice = parts.length > 0 ? `name one of its parts: ${formatNames(parts)}` : BY_REFERENCE;
  throw new SecretRefError('invalid-input', `the value has ${surplus}, which a new value would drop; ${advice}`);
}

/** Writes where the key's reference points. If that would not do, the key gets a new reference. */
export async function setReferencedKey(
  context: StageContext,
  found: FoundKey,
  { site, match }: OwnReference,
  request: SetRequest,
): Promise<Change> {
  const requester = requesterFor(context, found.resource, entryLocation(found.resource, found.entry));
  const uri = unnestedUri(match);
  const place =
    uri === undefined
      ? 'other references are nested in the reference'
      : await findReferenceSlot(context.resolver, toReference(match, uri), requester);
  const storeApart = (beside?: ReferenceSlot, followers?: readonly ExactUse[]): Promise<Change> => {
    if (request.keepsExisting) throw new SecretRefError('conflict', VALUE_EXISTS_MESSAGE);
    return storeUnderNewReference(context, found, request, { match, beside, followers });
  };
  if (typeof place === 'string') {
    if (request.split) return storeApart();
    throw new SecretRefError('refused', `${place}; pass --split to give this key a new reference`);
  }

  await requireNotRenamed(context, found, place);
  const others = await findUsersOf(context, { resource: found.resource, entries: [found.entry] }, place);
  if (request.split) {
    const { place: written } = embeddedValueOf(found.embedded, found) ?? {};
    if (written && isRepeatedOutside(written, [])) throw new SecretRefError('conflict', SHARED_BY_ALIAS);
    const own = await findOwnDestination(context, found, request);
    const isOwnAlready = own !== 'encrypt' && own.id === place.destination.id;
    if (!isOwnAlready || others.some(({ follows }) => !follows)) {
      requireNoneLeftBehind(toSlotUser(context, found), others, chooseRoute(context, found.resource, request));
      // The other copies of a key stay with that key when one of them leaves it.
      const isCopy = found.part !== undefined && others.some(({ follows }) => !follows);
      return storeApart(undefined, isCopy ? [] : chooseFollowers(context, found, others, request.follow));
    }
  }
  requireMayChange(others, request);
  if (!request.shared) await requireNoWiderStore(context, found, place);

  // The store is not opened, so nothing tells whether the empty value would replace another.
  if (request.writeOnly && request.keepsFilled && (await request.readValue()).length === 0)
    throw emptyValueError(request.key);
  const standsForBase64 = site.encoding === 'base64' && !site.inBase64;
  const text = storedTextFor(await request.readValue(), place.destination.target.modifiers, {
    standsForBase64,
    isForHelm: isReadByHelm(found.embedded?.owner),
  });
  if ((request.writeOnly || text === undefined) && !request.split) await requireNoEncryptedUse(request, place);
  // A reference inside base64 cannot be pointed at a side store, only written anew.
  const needsNewReference = request.writeOnly && site.inBase64 && others.length === 0;
  if (text !== undefined && !needsNewReference) return writeForAll(context, found, place, text, others, request);
  // The old reference would misread the new value, if the run died before the file is written.
  if (others.length === 0) return storeApart(place);
  throw new SecretRefError(
    'invalid-value',
    `the new value is of another type than the old, so it needs a new reference, which ${describeUsers(others)} would not have; give the old type, or replace the references with "" and set each`,
  );
}

/** Writes a key that an object reference brings in. */
export async function setObjectKey(context: StageContext, objectKey: ObjectKey, request: SetRequest): Promise<Change> {
  const { resource, reference, site, standsForBase64 } = objectKey;
  requireChangeable(context, objectKey);
  const place = await findReferenceSlot(context.resolver, reference, requesterFor(context, resource, { resource }));
  const source = `${request.key} comes from an object reference`;
  if (typeof place === 'string') throw new SecretRefError('refused', `${source}, and ${place}`);
  if (request.split || request.writeOnly) {
    throw new SecretRefError('refused', `${source}; to give it a reference of its own, ${WRITE_OUT_MAP}`);
  }
  const others = await findUsersOf(context, { resource, spans: [site.node] }, place);
  requireMayChange(others, request);
  const text = storedTextFor(await request.readValue(), place.destination.target.modifiers, { standsForBase64 });
  if (text === undefined)
    throw new SecretRefError('invalid-value', `${source}, which cannot give a value of this type`);
  return writeForAll(context, objectKey, place, text, others, request);
}

export function requireChangeable(context: StageContext, { resource, embedded }: KeyHolder): void {
  if (isIgnored(resource)) {
    throw new SecretRefError(
      'refused',
      `it is annotated ${IGNORE_ANNOTATION}, so hydrate would leave a reference in it`,
    );
  }
  if (embedded) requireInNamedFiles(context, embedded.host);
}

async function findUsersOf(
  context: StageContext,
  site: ValueSite,
  { destination, slot }: ReferenceSlot,
): Promise<OtherUser[]> {
  const uses = await context.model.usesAround(context.sources, context.resolver);
  return findOtherUsers(context, site, uses.ofKey(destination.target, slot));
}

/** The reference would lead to another environment's store, or make a second one under the old name. */
async function requireNotRenamed(
  context: StageContext,
  { resource }: KeyHolder,
  { destination, slot }: ReferenceSlot,
): Promise<void> {
  const uses = await context.model.usesAround(context.sources, context.resolver);
  const own = uses
    .ofKey(destination.target, slot)
    .find((use) => use.source.realPath === resource.source.realPath && uses.renamed.has(use));
  const newPath = own && uses.renamed.get(own);
  if (newPath)
    throw new SecretRefError('conflict', describeRename(relative(context.resolver.stores.workspace.cwd, newPath)));
}

/** A manifest that was moved or copied into prod still names dev's store, which dev's keys open. */
async function requireNoWiderStore(
  context: StageContext,
  found: FoundKey,
  { destination }: ReferenceSlot,
): Promise<void> {
  if (destination.target.reach !== 'file') return;
  // The key has a store already, so it is no fault if the project has none for it.
  const own = await findOwnDestination(context, found, {}).catch(() => undefined);
  const ownFile =
    own === 'encrypt' ? found.resource.source.realPath : own?.target.reach === 'file' && own.target.entry.path;
  const extra = ownFile && (await context.resolver.sops.describeWiderRule(destination.target.entry.path, ownFile));
  if (!extra) return;
  throw new SecretRefError(
    'refused',
    `${destination.reference.path} opens ${extra}, which this file's own place does not; pass --split to store the value there, or --shared to accept that`,
  );
}

function requireMayChange(others: readonly SlotUser[], { shared, split, to }: SetRequest): void {
  if (to !== undefined && !split) {
    throw new SecretRefError('usage', 'the key has a reference already, so --to needs --split; or use move');
  }
  const rivals = others.filter(({ follows }) => !follows);
  if (rivals.length === 0 || shared) return;
  throw new SecretRefError(
    'conflict',
    `the same stored value is used in ${describeUsers(rivals)}; pass --split to give this one its own, or --shared to change it for all`,
  );
}

async function writeForAll(
  context: StageContext,
  { resource }: KeyHolder,
  place: ReferenceSlot,
  text: string,
  others: readonly SlotUser[],
  request: SetRequest,
): Promise<Change> {
  const { run, writeOnly } = request;
  if (writeOnly && request.keepsExisting) throw new SecretRefError('conflict', VALUE_EXISTS_MESSAGE);
  const destination = writeOnly ? await toWriteOnly(context, place.destination, run.sideStoreId) : place.destination;
  const isSideStore = destination.id !== place.destination.id;
  const relinks = isSideStore ? await relinkReaders(context, { resource }, place, destination) : [];
  const guards = isSideStore ? { create: true } : request;
  const rotation = rotationOf({ ...place, destination }, text, guards, (replaced) => noteReplaced(request, replaced));
  return {
    toStore: { ...rotation, resource, location: { resource } },
    finish() {
      run.relinks.push(...relinks);
      if (others.length > 0) context.report.info(`the value is also used in: ${describeUsers(others)}`);
      return undefined;
    },
  };
}
