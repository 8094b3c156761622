import type { Reference } from '../reference/reference.js';
import type { AuthorizedReference, Requester } from './authorizer.js';
import { carriedParams } from './carried-params.js';
import type { OpenStores } from './open-stores.js';
import { unpinnedReference } from './versions.js';

/** The newest version of the entry that a reference reads. It throws what `authorize` does, and calls no store. */
export async function authorizeNewest(
  stores: OpenStores,
  reference: Reference,
  requester: Requester,
): Promise<AuthorizedReference> {
  const { store } = await stores.open(reference.scheme);
  return stores.authorize(unpinnedReference(store, reference), requester);
}

/** The scheme of a store that answers to several. */
export function mainSchemeOf({ store, reference }: AuthorizedReference): string {
  return store.writer?.scheme ?? reference.scheme;
}

/** A text that is equal for the newest version of one entry, however its scheme and path are spelled. */
export function entryIdentity(newest: AuthorizedReference): string {
  const { store, entry, reach, readings } = newest;
  if (reach === 'file') return JSON.stringify([mainSchemeOf(newest), entry.path]);
  const path = readings?.paths.at(-1) ?? entry.path;
  // Any other parameter says how to reach or write the entry, and not which one it is.
  const params = [...carriedParams(entry.params, store.writer)].sort();
  return JSON.stringify([mainSchemeOf(newest), path, entry.params.get('address'), params]);
}

/** The entry as a manifest names it: with no key, version, address or credential. */
export function entryReferenceOf(newest: AuthorizedReference): Reference {
  const { store, reference, entry, fragment } = newest;
  // Vault takes the last segment of a path for the key, where there is no fragment.
  const hasKeyInPath = reference.fragment === undefined && fragment !== undefined;
  return {
    scheme: mainSchemeOf(newest),
    path: hasKeyInPath ? entry.path : reference.path,
    params: carriedParams(reference.params, store.writer),
  };
}

/** A reference to an entry that has just been written, with the addresses and credentials by which the operator reached it. */
export function withAccessParamsOf(written: AuthorizedReference, reference: Reference): Reference {
  const operatorParams = [...written.reference.params].filter(([, value]) => value !== '');
  return { ...reference, params: new Map([...operatorParams, ...reference.params]) };
}
