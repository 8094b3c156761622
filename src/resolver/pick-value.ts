import { SecretRefError } from '../core/errors.js';
import { type Value, type ValueMap, valueAt } from '../core/value.js';
import type { Reference } from '../reference/reference.js';
import type { StoreEntry } from '../stores/store.js';
import { parseValue } from '../yaml/to-value.js';
import type { AuthorizedReference } from './authorizer.js';
import type { CachedStore } from './cached-store.js';
import { applyEncodings } from './params.js';

export interface ResolvedValue {
  readonly value: Value;
  readonly target: AuthorizedReference;
  /** The version that was read, where the store has versions. */
  readonly version?: string;
  /** Nothing was found, and the value comes from `optional` or `fallback_value`. */
  readonly isFallback?: boolean;
  /** When every secret under a path was read, these references read them one by one. */
  readonly members?: ReadonlyMap<string, Reference>;
}

/** Takes the part of an entry that the reference's fragment names. */
export function pickValue(target: AuthorizedReference, entry: StoreEntry, cachedStore: CachedStore): ResolvedValue {
  const { fragment, modifiers, reference } = target;
  const { version } = entry;
  const value = followFragment(target, entry, cachedStore);
  if (value === undefined) return resolveFallback(target, `the entry exists, but has no key ${fragment?.join('/')}`);
  if (!reference.wildcard) return { value: applyEncodings(value, modifiers), target, version };

  const members: ValueMap = new Map();
  for (const [key, member] of requireMap(value)) members.set(key, applyEncodings(member, modifiers));
  return { value: members, target, version };
}

function followFragment(target: AuthorizedReference, entry: StoreEntry, cachedStore: CachedStore): Value | undefined {
  const { store, fragment } = target;
  if (!fragment) return entry.value;
  if (store.extract) return store.extract(entry.value, fragment);
  return valueAt(cachedStore.document(entry), fragment);
}

/** Gives what `optional` or `fallback_value` asks for, or throws `not-found` with `whatIsMissing`. */
export function resolveFallback(target: AuthorizedReference, whatIsMissing: string): ResolvedValue {
  const { modifiers, reference } = target;
  const text = modifiers.optional ? '' : modifiers.fallback;
  if (text === undefined) throw new SecretRefError('not-found', `not found: ${whatIsMissing}`);
  if (!reference.wildcard) return { value: applyEncodings(text, modifiers), target, isFallback: true };
  return { value: text === '' ? new Map() : requireMap(text), target, isFallback: true };
}

/** Takes a map, or text that holds one as YAML or JSON. */
export function requireMap(value: Value): ValueMap {
  const isText = typeof value === 'string' || value instanceof Uint8Array;
  const parsed = isText ? parseValue(value, 'the stored value') : value;
  if (parsed instanceof Map) return parsed;
  throw new SecretRefError(
    'invalid-value',
    'an object reference needs a YAML or JSON map, and the stored value is not one',
  );
}
