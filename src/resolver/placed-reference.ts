import { formatReference } from '../reference/format.js';
import type { Params } from '../reference/reference.js';
import type { Destination } from './destination.js';
import { pinnedReference } from './versions.js';

/** The reference to a placed value, without its prefix. */
export function formatPlacedReference(
  { reference, target }: Destination,
  { slot, version }: { readonly slot: readonly string[]; readonly version: string | undefined },
  params: Params,
  { noPin, wildcard }: { readonly noPin?: boolean; readonly wildcard?: boolean },
): string {
  const unpinned = { ...reference, params: new Map([...reference.params, ...params]), fragment: slot, wildcard };
  return formatReference(noPin ? unpinned : pinnedReference(target.store, unpinned, version));
}

/** Gives a name such as `vault://kv/prod/db`. */
export function nameOfStore({ reference }: Destination): string {
  return `${reference.scheme}://${reference.path}`;
}
