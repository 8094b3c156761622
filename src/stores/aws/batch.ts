import { getOrCreate } from '../../core/util/get-or-create.js';
import type { EntryLookup } from '../store.js';
import { AwsRefusalError } from './errors.js';

type Batch<Item> = [Item, ...Item[]];

/** A lookup for each item of a batch, or undefined for one that the answer does not settle. */
export type BatchLookups = (EntryLookup | undefined)[];

/** How a service reads several entries in one call. */
export interface BatchReader<Item> {
  readonly batchSize: number;
  /** Items of one group can share a call. An item that has no group needs a call of its own. */
  groupOf(item: Item): string | undefined;
  readBatch(items: Readonly<Batch<Item>>): Promise<BatchLookups>;
  readOne(item: Item): Promise<EntryLookup>;
}

interface BatchPosition<Item> {
  readonly item: Item;
  readonly batch: Batch<Item>;
  readonly index: number;
}

/**
 * Reads in as few calls as the service allows. Whatever a batch leaves open is read alone, which gets round a missing
 * permission for the batch call and gives each item an error of its own.
 */
export function readInBatches<Item>(items: readonly Item[], reader: BatchReader<Item>): Promise<EntryLookup>[] {
  const answers = new Map<Batch<Item>, Promise<BatchLookups>>();
  return assignToBatches(items, reader).map(async ({ item, batch, index }) => {
    if (batch.length === 1) return reader.readOne(item);
    const lookups = await getOrCreate(answers, batch, () => reader.readBatch(batch).catch(ignoreRefusal));
    return lookups[index] ?? reader.readOne(item);
  });
}

function assignToBatches<Item>(items: readonly Item[], reader: BatchReader<Item>): BatchPosition<Item>[] {
  const lastBatches = new Map<string, Batch<Item>>();
  return items.map((item) => {
    const group = reader.groupOf(item);
    const lastBatch = group === undefined ? undefined : lastBatches.get(group);
    if (lastBatch && lastBatch.length < reader.batchSize) {
      lastBatch.push(item);
      return { item, batch: lastBatch, index: lastBatch.length - 1 };
    }
    const batch: Batch<Item> = [item];
    if (group !== undefined) lastBatches.set(group, batch);
    return { item, batch, index: 0 };
  });
}

function ignoreRefusal(error: unknown): BatchLookups {
  if (error instanceof AwsRefusalError) return [];
  throw error;
}
