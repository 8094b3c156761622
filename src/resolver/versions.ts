import type { Reference } from '../reference/reference.js';
import type { Store } from '../stores/store.js';
import type { AuthorizedReference } from './authorizer.js';
import { locatorKey } from './cached-store.js';

/** The reference to the newest version, whatever the reference or a variable such as VALS_VERSION pins. */
export function unpinnedReference({ versions }: Store, reference: Reference): Reference {
  if (!versions) return reference;
  const unpinned = versions.at(reference, undefined);
  const params = new Map(unpinned.params);
  // An empty parameter keeps its variable from being used.
  for (const name of versions.params) params.set(name, '');
  return { ...unpinned, params };
}

/** The reference at this version. It stays as it is without a version, or if the store has none. */
export function pinnedReference({ versions }: Store, reference: Reference, version: string | undefined): Reference {
  if (!versions || version === undefined) return reference;
  return versions.at(reference, version);
}

/** Whether the reference names a version, stage or label, in a parameter or in its path. */
export function namesVersion({ versions }: Store, reference: Reference): boolean {
  if (!versions) return false;
  const unpinned = versions.at(reference, undefined);
  const hasVersionParam = [...reference.params].some(([name, value]) => value !== '' && !unpinned.params.has(name));
  return hasVersionParam || unpinned.path.replace(/\/$/, '') !== reference.path.replace(/\/$/, '');
}

/** A text that is equal for references which read the same entry at the same version. */
export function entryId({ reference, entry }: AuthorizedReference): string {
  return `${reference.scheme}:${locatorKey(entry)}`;
}
