import { parse } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { usualStoreOf } from '../../core/side-store.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { mapStaggered } from '../../core/util/staggered.js';
import { encodeBase64, isNullLiteral, isSameValue, Literal, textOrBytes, type Value } from '../../core/value.js';
import { attemptReference } from '../../functions/expand/attempt-reference.js';
import { siteLocation } from '../../functions/expand/scan-references.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import type { Place } from '../../functions/storing/followers.js';
import { chooseOwner, placeOf } from '../../functions/storing/followers.js';
import { hasNearerCopy } from '../../functions/storing/other-users.js';
import type { StoreRoute } from '../../functions/storing/route.js';
import { findDestinationFor } from '../../functions/storing/route.js';
import type { SiteValue } from '../../functions/storing/store-values.js';
import type { Resource } from '../../manifest/resource.js';
import { fileOf } from '../../manifest/resource-file.js';
import { formatReference } from '../../reference/format.js';
import { type Params, withParam } from '../../reference/reference.js';
import type { Destination } from '../../resolver/destination.js';
import { entryIdentity } from '../../resolver/entry-identity.js';
import { COMMON_PARAM_NAMES } from '../../resolver/params.js';
import { resolveInText } from '../../resolver/resolve-in-text.js';
import { flattenValue } from '../../yaml/json.js';
import type { MovableReference } from './find-references.js';
import type { MoveRequest } from './request.js';
import { slotRulesOf } from './request.js';

/** A reference, and the place that it is going to read. References that go on sharing a value share the placement. */
export interface PlannedCopy {
  readonly movable: MovableReference;
  readonly placement: SiteValue;
  /** What the reference gives today, and has to give afterwards. */
  readonly expected: Value;
  /** The new reference's parameters that do not depend on the store. */
  readonly params: Params;
}

interface RoutedReference extends Routing {
  readonly movable: MovableReference;
}

/** Where the references of one resource go. */
interface Routing {
  readonly destination: Destination;
  readonly file: string;
  /** It is equal for the references that one rule of the project covers. */
  readonly ruleId: string;
}

/** Reads the values that are not at their destination yet. It writes nothing. */
export async function planCopies(
  context: StageContext,
  movables: readonly MovableReference[],
  request: MoveRequest,
): Promise<PlannedCopy[]> {
  const routings = new Map<Resource, Promise<Routing | undefined>>();
  const routing = await mapStaggered(movables, (movable) =>
    attemptFor(context, movable, async () => {
      const shared = await getOrCreate(routings, movable.resourceSite.resource, () => routeResource(context, movable));
      return shared && { ...shared, movable };
    }),
  );
  const routed = routing.filter((each) => each !== undefined);
  const bySource = new Map<string, RoutedReference[]>();
  for (const each of routed) getOrCreate(bySource, each.movable.sourceId, () => []).push(each);

  const reading = await mapStaggered(routed, (each) =>
    attemptFor(context, each.movable, async () => {
      const leader = findLeader(context, each, bySource.get(each.movable.sourceId) ?? [], request);
      if (!leader || entryIdentity(leader.destination.target) === entryIdentity(each.movable.source)) return undefined;
      const { movable } = each;
      const read = await readStoredForm(context, movable);
      return read && { ...read, movable, leader };
    }),
  );
  const reads = reading.filter((each) => each !== undefined);

  // A Secret's own keys choose first, so that a slot has the name of its key.
  const rankOf = ({ movable }: { readonly movable: MovableReference }): number => {
    if (isKeyOfRealSecret(context, movable)) return 0;
    return movable.ownKey === undefined ? 2 : 1;
  };
  const placementsByLeader = new Map<RoutedReference, SiteValue[]>();
  return reads
    .toSorted((a, b) => rankOf(a) - rankOf(b))
    .map(({ movable, leader, stored, expected, params }) => {
      const placements = getOrCreate(placementsByLeader, leader, () => []);
      // Pinned references to one key may read different versions of it.
      const shared = placements.find(({ value }) => isSameValue(value, stored));
      const placement = shared ?? placementOf(context, movable, leader, stored, request);
      if (!shared) placements.push(placement);
      return { movable, placement, expected, params };
    });
}

function attemptFor<T>(
  context: StageContext,
  movable: MovableReference,
  work: () => Promise<T>,
): Promise<T | undefined> {
  return attemptReference(context, movable.resourceSite, movable.match, work);
}

async function routeResource(
  context: StageContext,
  { route, resourceSite }: MovableReference,
): Promise<Routing | undefined> {
  if (route.kind !== 'store') return undefined;
  const { resource } = resourceSite;
  const file = fileOf(resource, context.resolver.stores.workspace.cwd) ?? '';
  const destination = await findOwnEntry(context, resource, route);
  return { destination, file, ruleId: formatReference(route.template) };
}

/** The entry that a resource's values belong in. One without a name goes by that of its file. */
export function findOwnEntry(context: StageContext, resource: Resource, route: StoreRoute): Promise<Destination> {
  const file = fileOf(resource, context.resolver.stores.workspace.cwd) ?? '';
  return findDestinationFor(context, resource, route, { name: resource.name || toPathSegment(parse(file).name) });
}

/**
 * The reference whose place this one takes too. A Secret's key gets a place of its own. A reference elsewhere, such as
 * one in a URL, stays with the nearest key that has its value, so that one rotation still changes both.
 */
function findLeader(
  context: StageContext,
  routed: RoutedReference,
  sharers: readonly RoutedReference[],
  { follow }: MoveRequest,
): RoutedReference | undefined {
  if (routed.movable.ownKey !== undefined) return routed;
  const underSameRule = sharers.filter(({ ruleId }) => ruleId === routed.ruleId);
  const keys = underSameRule.filter(({ movable }) => movable.ownKey !== undefined);
  const folder = parse(routed.file).dir;
  if (keys.length === 0) return underSameRule.find(({ file }) => parse(file).dir === folder);
  if (keys.every(isAtDestination)) return undefined;

  const documentOf = ({ movable: { resourceSite } }: RoutedReference): unknown => {
    const embedded = context.embeddedSecretOf(resourceSite.resource);
    return embedded ? (embedded.owner ?? embedded.host) : resourceSite.resource;
  };
  const toPlace = (each: RoutedReference): Place & { readonly routed: RoutedReference } => {
    const { resourceSite, match } = each.movable;
    const { path, node } = resourceSite.site;
    const entry = { key: String(path[1]), pair: { value: node } };
    const place = placeOf(context, resourceSite.resource, entry, match.written);
    return { ...place, isInSameDocument: documentOf(each) === documentOf(routed), routed: each };
  };
  const owner = chooseOwner(toPlace(routed), keys.map(toPlace), (key) => !isAtDestination(key.routed), follow);
  // Its own key is in a nearer copy of that file, which does not move now.
  return owner && !hasNearerCopy(context, owner.file, routed.file) ? owner.routed : undefined;
}

function isAtDestination({ destination, movable }: RoutedReference): boolean {
  return entryIdentity(destination.target) === entryIdentity(movable.source);
}

/** The value as a store is to hold it. It is undefined for a reference that has nothing to copy. */
async function readStoredForm(
  { resolver }: StageContext,
  { match, reference, requester }: MovableReference,
): Promise<(Pick<PlannedCopy, 'expected' | 'params'> & { readonly stored: Value }) | undefined> {
  const { value: expected, isFallback } = await resolveInText(
    resolver,
    match,
    requester,
    resolver.follow(reference, requester),
  );
  if (isFallback) {
    requester.warn?.('not moved, since the store has no value for it');
    return undefined;
  }
  const withoutEncodings = withParam(withParam(reference, 'encode', ''), 'decode', '');
  const { value } = await resolver.follow(withoutEncodings, requester);
  const params = new Map([...reference.params].filter(([name]) => COMMON_PARAM_NAMES.includes(name)));
  const stored = value instanceof Uint8Array ? textOrBytes(value) : value;
  if (isNullLiteral(stored)) {
    throw new SecretRefError('invalid-value', 'the stored value is null, which is not copied; store text there');
  }
  if (!(stored instanceof Uint8Array || stored instanceof Literal)) return { expected, params, stored };

  // A store holds only text, so the reference has to say what the text stands for.
  if (!params.get('decode')) params.set('decode', stored instanceof Literal ? stored.type : 'base64');
  return { expected, params, stored: stored instanceof Literal ? flattenValue(stored) : encodeBase64(stored) };
}

function isKeyOfRealSecret(context: StageContext, { ownKey, resourceSite }: MovableReference): boolean {
  return ownKey !== undefined && !context.embeddedSecretOf(resourceSite.resource);
}

function placementOf(
  context: StageContext,
  movable: MovableReference,
  { movable: leader, destination }: RoutedReference,
  value: Value,
  request: MoveRequest,
): SiteValue {
  const { fragment, entry } = leader.source;
  const key = leader.ownKey ?? toPathSegment(fragment?.at(-1) ?? entry.path.split(/[\\/]/).at(-1) ?? '');
  const { resourceSite, source } = movable;
  // The store of which this is a side store still has the old value under that key, and keeps it for `prune`.
  const isFolded = source.reach === 'file' && usualStoreOf(source.entry.path) === destination.target.entry.path;
  return {
    resource: resourceSite.resource,
    destination,
    key,
    value,
    location: siteLocation(resourceSite),
    formerStore: source.reach === 'file' && source.store.writer ? source.entry.path : undefined,
    ...(isKeyOfRealSecret(context, movable) && !isFolded
      ? slotRulesOf(request)
      : { ifUsed: 'next', ifDifferent: 'next' }),
  };
}

/** Every store takes such a name, in a path and as a key. */
function toPathSegment(text: string): string {
  return text.replace(/[^\w.-]/g, '-').replace(/^\.+/, '') || 'value';
}
