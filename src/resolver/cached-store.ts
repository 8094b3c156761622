import { SecretRefError } from '../core/errors.js';
import { getOrCreate } from '../core/util/get-or-create.js';
import { PromiseCache } from '../core/util/promise-cache.js';
import type { Value } from '../core/value.js';
import type { Params } from '../reference/reference.js';
import type { EntryLocator, EntryLookup, ListedSecret, Store, StoreEntry } from '../stores/store.js';
import { parseValue } from '../yaml/to-value.js';

/** A read that waits for the end of this turn of the event loop, to go out together with others. */
interface QueuedRead {
  readonly entry: EntryLocator;
  readonly settle: (lookup: Promise<EntryLookup>) => void;
}

/** One store's entries: each is fetched once and parsed once, and those wanted at one time go out together. */
export class CachedStore {
  private readonly lookups = new PromiseCache<string, EntryLookup>();
  private readonly listings = new PromiseCache<string, ListedSecret[]>();
  private readonly documents = new WeakMap<StoreEntry, Value | SecretRefError>();
  private queuedReads: QueuedRead[] = [];

  constructor(readonly store: Store) {}

  get(entry: EntryLocator): Promise<EntryLookup> {
    return this.lookups.get(locatorKey(entry), () => this.fetch(entry));
  }

  list(entry: EntryLocator): Promise<ListedSecret[]> {
    return this.listings.get(locatorKey(entry), async () => {
      if (!this.store.list) throw new SecretRefError('invalid-reference', 'this store cannot list its secrets');
      return this.store.list(entry);
    });
  }

  /** Reads the entry from the store, whatever the cache holds. */
  async fetch(entry: EntryLocator): Promise<EntryLookup> {
    if (!this.store.readMany) return this.store.read(entry);
    if (this.queuedReads.length === 0) setImmediate(() => this.sendQueuedReads());
    return new Promise((settle) => this.queuedReads.push({ entry, settle }));
  }

  /** Parses the entry as YAML or JSON, unless the store already gave it structure. */
  document(entry: StoreEntry): Value {
    const { value } = entry;
    if (typeof value !== 'string' && !(value instanceof Uint8Array)) return value;
    const parsed = getOrCreate(this.documents, entry, () => parseOrError(value));
    if (parsed instanceof SecretRefError) throw parsed;
    return parsed;
  }

  /** Empties the cache, so that the next read of each entry asks the store. */
  forget(): void {
    this.lookups.clear();
    this.listings.clear();
  }

  private sendQueuedReads(): void {
    const reads = this.queuedReads;
    this.queuedReads = [];
    try {
      const lookups = this.store.readMany?.(reads.map(({ entry }) => entry));
      for (const [index, { entry, settle }] of reads.entries()) {
        settle(lookups?.[index] ?? this.store.read(entry));
      }
    } catch (error) {
      for (const { settle } of reads) settle(Promise.reject(error));
    }
  }
}

/** Most references to a store share one map of parameters. */
const paramsKeys = new WeakMap<Params, string>();

/** Text that is equal for equal locators, whatever the order of their parameters. */
export function locatorKey({ path, params }: EntryLocator): string {
  // A path that begins with a bracket could be taken for the JSON form of another locator.
  if (params.size === 0 && !path.startsWith('[')) return path;
  return getOrCreate(paramsKeys, params, () => JSON.stringify([...params].sort())) + path;
}

/** The error is returned so that it can be cached: many references may point into one broken document. */
function parseOrError(content: string | Uint8Array): Value | SecretRefError {
  try {
    return parseValue(content, 'the stored document');
  } catch (error) {
    if (error instanceof SecretRefError) return error;
    throw error;
  }
}
