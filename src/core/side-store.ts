import { basename, dirname, join } from 'node:path';

/*
 * Someone who cannot open a SOPS store cannot add to it, so `set --write-only` makes a side store in the same folder:
 * `db.set-3fa9c1d2.enc` for `db.enc`. Its id is random, so that no two runs or branches make the same file.
 */

/** The names to try. The second is for rules that match the end of a path, as `secrets\.enc$` does. */
export function sideStoresOf(store: string, id: string): string[] {
  const name = basename(usualStoreOf(store));
  const names = [name.replace(/(?<=.)(?=\.|$)/, `.set-${id}`), `set-${id}.${name}`];
  return names.map((each) => join(dirname(store), each));
}

/** The store that a side store stands beside. Any other path is given back. */
export function usualStoreOf(path: string): string {
  return path.replace(/(?<=^|[\\/.])set-[\da-f]{8}\.(?=[^\\/]+$)|\.set-[\da-f]{8}$/, '');
}
