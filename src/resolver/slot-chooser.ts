import { parse } from 'node:path';
import type { Value, ValueMap } from '../core/value.js';
import { isSameValue, valueAt } from '../core/value.js';
import type { Destination } from './destination.js';
import { holdsText, setSlot } from './slots.js';

/** A site that reads a slot, or is about to. */
export interface SlotUser {
  /** How a message names it, such as `prod/db.yaml:7`. */
  readonly label: string;
  /** The real path of its file. A stream has none. */
  readonly file: string | undefined;
  /** It is a patch, a generator or a key outside any Secret, which may well have the name of a Secret beside it. */
  readonly isLayer: boolean;
  /** It only repeats the placed site's value, as a URL does, and is meant to change with it. */
  readonly follows?: boolean;
  /** It reads a whole map that the slot lies in. */
  readonly readsMap?: boolean;
}

/** A value that needs a slot in an entry. */
export interface SlotRequest {
  readonly destination: Pick<Destination, 'slot'>;
  /** The name that it wants. The next ones are `KEY~2`, `KEY~3` and so on. */
  readonly key: string;
  readonly value: Value;
  readonly site: SlotUser;
  /** The other sites that read a slot today, whether the store has it or not. */
  usersOf(slot: readonly string[]): readonly SlotUser[];
  /**
   * What to do if another site uses the slot. `share` still keeps a Secret and the layers over it apart. With `rotate`
   * the site reads this slot already, and the caller has made sure that the others are to change with it.
   */
  readonly ifUsed: 'stop' | 'next' | 'share' | 'rotate';
  /** What to do if the slot holds another value. `replace` also changes it for the sites that follow this one. */
  readonly ifDifferent: 'stop' | 'next' | 'keep' | 'replace' | 'replace-unused';
  /** The site's file is not rewritten, so a site with the same key and value is taken for an earlier result. */
  readonly isCopy?: boolean;
  /** Throws if the slot must not get the value, for a reason of the caller's own. */
  requireWritable?(document: ValueMap, slot: readonly string[]): void;
}

export interface SlotChoice {
  readonly slot: readonly string[];
  /** With `kept`, the store's value stays and the site's is dropped. */
  readonly outcome: 'new' | 'changed' | 'unchanged' | 'kept';
}

/** Why a value gets no slot. Each command words its own advice, since their flags differ. */
export type SlotRefusal =
  /**
   * Other sites read the slot. With `awaited` the store lacks it, with `claimed` one gets it in this run, and with
   * `in-map` they read its neighbours too, so that no other name is free.
   */
  | { readonly reason: 'used' | 'awaited' | 'claimed' | 'in-map'; readonly users: readonly SlotUser[] }
  /** It holds another value, which no other site reads. */
  | { readonly reason: 'different' };

/**
 * Gives each value a slot in the document and writes it there, so that no other site's value changes. This is the one
 * place that decides so. The requests choose in their order.
 */
export function fillSlots<Request extends SlotRequest>(
  document: ValueMap,
  requests: readonly Request[],
): Map<Request, SlotChoice | SlotRefusal> {
  const claims = new Map<string, SlotRequest>();
  const results = new Map<Request, SlotChoice | SlotRefusal>();
  for (const request of requests) {
    const result = chooseSlot(document, request, claims);
    results.set(request, result);
    if ('reason' in result) continue;
    claims.set(JSON.stringify(result.slot), request);
    if (result.outcome === 'new' || result.outcome === 'changed') setSlot(document, result.slot, request.value);
  }
  return results;
}

function chooseSlot(
  document: ValueMap,
  request: SlotRequest,
  claims: ReadonlyMap<string, SlotRequest>,
): SlotChoice | SlotRefusal {
  const { destination, key, value, site, ifUsed, ifDifferent } = request;
  for (let count = 1; ; count++) {
    const slot = destination.slot(count === 1 ? key : `${key}~${count}`);
    const stored = valueAt(document, slot);
    const isEqual = typeof value === 'string' ? holdsText(stored, value) : isSameValue(stored, value);
    const users = ifUsed === 'rotate' ? [] : request.usersOf(slot);
    const claimant = claims.get(JSON.stringify(slot));
    const rivals = [...(claimant ? [claimant.site] : []), ...users.filter(({ follows }) => !follows)];
    const mapReaders = rivals.filter(({ readsMap }) => readsMap);
    if (count > 1 && mapReaders.length > 0) return { reason: 'in-map', users: mapReaders };

    if (rivals.length > 0) {
      if (ifUsed === 'next' || rivals.some((rival) => meetByChance(site, rival))) continue;
      const keepsStored = ifDifferent === 'keep' && stored !== undefined && !claimant;
      const mayJoin = ifUsed === 'share' || keepsStored || (isEqual && request.isCopy && !claimant);
      // Even an equal value gets a slot of its own, so that each can be rotated by itself.
      if (!mayJoin && isEqual) continue;
      if (claimant && !isSameValue(claimant.value, value)) return { reason: 'claimed', users: [claimant.site] };
      if (!mayJoin) return { reason: stored === undefined ? 'awaited' : 'used', users: rivals };
    }

    if (isEqual) return { slot, outcome: 'unchanged' };
    request.requireWritable?.(document, slot);
    if (stored === undefined) return { slot, outcome: 'new' };
    if (ifDifferent === 'next') continue;
    // A map there belongs to another layout, and replacing it would drop its keys.
    if (stored instanceof Map) return { reason: 'different' };
    if (ifDifferent === 'keep') return { slot, outcome: 'kept' };
    if (ifDifferent === 'replace-unused' && users.length > 0) return { reason: 'used', users };
    return ifDifferent === 'stop' && rivals.length === 0 ? { reason: 'different' } : { slot, outcome: 'changed' };
  }
}

/**
 * Two whole Secrets that want one slot are a sign that environments are being mixed, which the user has to hear of.
 * A Secret and its patch are not, and neither are `db.yaml` and `db.json`, which get one store from their name.
 */
function meetByChance(one: SlotUser, other: SlotUser): boolean {
  if (one.isLayer || other.isLayer) return true;
  if (one.file === undefined || other.file === undefined || one.file === other.file) return false;
  const [first, second] = [parse(one.file), parse(other.file)];
  return first.dir === second.dir && first.name === second.name;
}
