import { SecretRefError } from '../core/errors.js';
import { getOrCreate } from '../core/util/get-or-create.js';
import type { FileMention } from '../manifest/mentions/file-mentions.js';
import { mayReachKey, type ReferencePattern } from '../manifest/mentions/reference-pattern.js';
import type { Source } from '../manifest/source.js';
import type { Reference } from '../reference/reference.js';
import type { AuthorizedReference } from '../resolver/authorizer.js';
import { authorizeNewest, entryIdentity, mainSchemeOf } from '../resolver/entry-identity.js';
import type { OpenStores } from '../resolver/open-stores.js';
import { readsSlot } from '../resolver/slots.js';
import { lineNumberAt } from '../yaml/syntax-error.js';

/** A place in a file that reads, or may read, a stored value. */
export interface ReferenceUse extends FileMention {
  readonly source: Source;
  /** Nothing is deployed from it: it stands in a comment, a manual, a backup or a file that git ignores. */
  readonly isIncidental: boolean;
}

/** A use whose entry is known. */
export interface ExactUse extends ReferenceUse {
  readonly reference: Reference;
  /** The newest version of the entry. No policy has judged it. */
  readonly target: AuthorizedReference;
  readonly pin: string | undefined;
}

/** What the files of a tree refer to. It is made without calling a store. */
export class UseIndex {
  private readonly exactByEntry = new Map<string, ExactUse[]>();
  private readonly uncertain: { readonly use: ReferenceUse; readonly pattern: ReferencePattern }[] = [];

  /** `fileExists` gets the real path of a store's file. */
  static async of(
    uses: readonly ReferenceUse[],
    stores: OpenStores,
    fileExists: (path: string) => boolean,
  ): Promise<UseIndex> {
    const index = new UseIndex();
    for (const use of uses) {
      const { reference, pattern } = use;
      const exact = reference && (await findEntryOf(use, reference, stores));
      if (exact) getOrCreate(index.exactByEntry, entryIdentity(exact.target), () => []).push(exact);
      if (pattern) index.uncertain.push({ use, pattern });
      // The file may lie beside the overlay or the command that uses this base or chart, or it may have been renamed.
      const isFound = exact !== undefined && (exact.target.reach !== 'file' || fileExists(exact.target.entry.path));
      if (reference && !isFound) index.uncertain.push({ use, pattern: patternOf(reference) });
    }
    return index;
  }

  /** The uses of each entry. */
  entries(): (readonly ExactUse[])[] {
    return [...this.exactByEntry.values()];
  }

  ofEntry(newest: AuthorizedReference): readonly ExactUse[] {
    return this.exactByEntry.get(entryIdentity(newest)) ?? [];
  }

  /** The uses that read this key, a part of it, or a map that it lies in. */
  ofKey(newest: AuthorizedReference, key: readonly string[]): ExactUse[] {
    return this.ofEntry(newest).filter(({ target }) => readsSlot(target.fragment ?? [], key));
  }

  /** The uses that might read the key, once a template or a nested reference has completed them. */
  mightReach(newest: AuthorizedReference, key: readonly string[]): ReferenceUse[] {
    const schemes = [undefined, newest.reference.scheme, mainSchemeOf(newest)];
    const path = newest.entry.path.replaceAll('\\', '/');
    const reaching = this.uncertain.filter(
      ({ pattern }) => schemes.includes(pattern.scheme) && mayReachKey(pattern, path, key),
    );
    const swallowing = this.ofEntry(newest).filter(({ target }) => runsOnAfterKey(target.fragment ?? [], key));
    return [...reaching.map(({ use }) => use), ...swallowing];
  }
}

async function findEntryOf(use: ReferenceUse, reference: Reference, stores: OpenStores): Promise<ExactUse | undefined> {
  try {
    const target = await authorizeNewest(stores, reference, { trusted: true, folder: use.source.folder });
    return { ...use, reference, target, pin: target.store.versions?.of(reference) };
  } catch (error) {
    if (error instanceof SecretRefError) return undefined;
    throw error;
  }
}

/** A reference whose file is not there may mean its key in any store. */
function patternOf({ scheme, path, fragment }: Reference): ReferencePattern {
  const keys = fragment?.join('/').replace(/\/\d+(?:\/.*)?$/s, '');
  const fileName = path.slice(path.lastIndexOf('/') + 1);
  return { scheme, pieces: keys ? ['', `#/${keys}`] : [fileName] };
}

/** A reference that lacks its closing `+` takes in the text after it, as `#/password@db:5432` does. */
function runsOnAfterKey(fragment: readonly string[], key: readonly string[]): boolean {
  const [written, stored] = [fragment.join('/'), key.join('/')];
  return written.startsWith(stored) && /^[^\p{L}\p{N}\p{M}_.~/-]/u.test(written.slice(stored.length));
}

export function lineOfUse({ source, offset }: ReferenceUse): number {
  return lineNumberAt(source.text, offset);
}

/** Gives a file and a line, such as `overlays/dev/db.yaml:7`. */
export function formatUseLocation(use: ReferenceUse): string {
  return `${use.source.name}:${lineOfUse(use)}`;
}
