import { asFailure } from '../../project/past/snapshot.js';
import type { KeyNames } from '../../sops/index.js';
import { isOpenedBy, keysInRules, type Lock, readersByRule, readKeyNames } from '../../sops/index.js';
import type { Examination } from './examine.js';
import type { LiveValue } from './live-values.js';
import type { Place } from './past.js';

/** A key that is no reader of a value, and the first place where it opens it. */
export interface FormerReader extends Required<Place> {
  readonly key: string;
}

/** Knows who may read each value and file now. */
export class PresentReaders {
  readonly names: KeyNames;
  private readonly byFile = new Map<string, string[]>();
  private readonly everyone: Set<string>;

  /** `removed` has the keys that files have lost since they were examined, by real path. `leaver` has left every rule. */
  constructor(
    private readonly examination: Examination,
    private readonly removed: ReadonlyMap<string, readonly string[]> = new Map(),
    private readonly leaver?: string,
  ) {
    const { past, rules } = examination;
    this.names = namesEverGiven(examination);
    for (const { commit, file, version } of past.sopsFiles)
      if (commit === past.history.now)
        this.byFile.set(
          file,
          version.shape.locks.flatMap((lock) => this.keysOf(lock, file)),
        );
    const named = rules.flatMap(({ commit, file, text }) =>
      commit === past.history.now ? keysInRules(file, text) : [],
    );
    const gone = new Set([...removed.values()].flat());
    this.everyone = new Set([...this.byFile.values(), named.filter((key) => !gone.has(key))].flat());
  }

  /**
   * The keys that open the value in some version and may not read it now. A key that reads a live copy of it is no former
   * reader, unless it was taken out of this value's own file. A remote store does not say who reads it, so there the
   * old file's place decides.
   */
  formerReadersOf(value: LiveValue): FormerReader[] {
    const { holder } = value.held;
    const own = this.readersOf(value);
    const copies = this.examination.sightings.equalTo(value.content).filter(({ held }) => held.site);
    const found = new Map<string, FormerReader>();
    for (const { lock, valueFile, ...place } of value.openings) {
      const ofCopies = valueFile === holder?.file ? [] : copies.flatMap((copy) => this.readersOf(copy) ?? []);
      const readers = own ? [...own, ...ofCopies] : this.readersAt(valueFile);
      for (const key of this.outsidersOf(lock, readers))
        if (place.commit.index < (found.get(key)?.commit.index ?? Number.POSITIVE_INFINITY))
          found.set(key, { ...place, key });
    }
    return [...found.values()];
  }

  /** It is undefined for a value that no SOPS file holds. */
  readersOf({ held: { holder } }: LiveValue): string[] | undefined {
    return holder && this.keysOf(holder.field.lock, holder.file);
  }

  /** The keys of a lock that are not among the readers, if they open it together. */
  outsidersOf(lock: Lock, readers: readonly string[]): string[] {
    const outsiders = lock.readers.filter((key) => !readers.includes(key));
    return isOpenedBy(lock, outsiders) ? outsiders : [];
  }

  /** Who reads the file. For one that is gone, it is whom the rules name for its place, or else any key of the project. */
  readersAt(file: string): string[] {
    return this.byFile.get(file) ?? (this.namedByRule(file) ?? [...this.everyone]).filter((key) => key !== this.leaver);
  }

  /** It is undefined without a rule. That the rules cannot be read is for `check` to say. */
  namedByRule(file: string): string[] | undefined {
    try {
      return readersByRule(file, this.examination.past.versions.resolver.stores.context);
    } catch (error) {
      return asFailure(error) && undefined;
    }
  }

  private keysOf({ readers }: Lock, file: string): string[] {
    return readers.filter((key) => !this.removed.get(file)?.includes(key));
  }
}

/** The name that each key had last, so that someone who has left is still known. */
export function namesEverGiven({ rules }: Examination): KeyNames {
  const names = new Map<string, string>();
  for (const [key, name] of rules.flatMap(({ text }) => [...readKeyNames(text)])) {
    // The latest comes last.
    names.delete(key);
    names.set(key, name);
  }
  return names;
}
