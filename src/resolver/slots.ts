// A slot is the list of keys that leads to one value in a store's entry, such as ['shop', 'db', 'password'].
import { SecretRefError } from '../core/errors.js';
import { type Value, type ValueMap, valueAt } from '../core/value.js';
import { flattenValue } from '../yaml/json.js';

/** Whether a stored value gives this text when it is hydrated. */
export function holdsText(stored: Value | undefined, text: string): boolean {
  return stored !== undefined && flattenValue(stored) === text;
}

/** Makes the maps on the way to the slot as needed, and never replaces a value with a map. */
export function setSlot(document: ValueMap, slot: readonly string[], value: Value): void {
  let map = document;
  for (const key of slot.slice(0, -1)) {
    const inner = valueAt(map, [key]) ?? new Map();
    if (!(inner instanceof Map)) {
      throw new SecretRefError(
        'conflict',
        `the entry already holds a value at "${key}", where a map is needed; choose another --to`,
      );
    }
    map.set(key, inner);
    map = inner;
  }
  map.set(slot.at(-1) ?? '', value);
}

/** Removes the slot, and the maps on the way to it that this leaves empty. */
export function deleteSlot(document: ValueMap, [key = '', ...rest]: readonly string[]): void {
  const inner = document.get(key);
  if (rest.length > 0 && inner instanceof Map) deleteSlot(inner, rest);
  if (rest.length === 0 || (inner instanceof Map && inner.size === 0)) document.delete(key);
}

/** Whether a fragment reads the slot's value, a part of it, or a map that it lies in. */
export function readsSlot(fragment: readonly string[], slot: readonly string[]): boolean {
  return fragment.slice(0, slot.length).every((step, index) => step === slot[index]);
}
