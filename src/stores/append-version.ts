import { setTimeout as sleep } from 'node:timers/promises';
import { SecretRefError, TransientError } from '../errors.js';
import { formatSize } from '../limits.js';
import { sameValue, type ValueMap } from '../value.js';
import { toJson } from '../yaml/json.js';
import { parseValue } from '../yaml/to-value.js';
import { mergeVersions } from './merge-versions.js';
import type { Lookup, WriteRequest } from './store.js';

/** One secret in a store that keeps every version but has no check-and-set. */
export interface History {
  /** Names the secret in errors. */
  readonly what: string;
  readonly maxBytes: number;
  /** The latest version, unless one is named. */
  read(version?: string): Promise<Lookup>;
  /** Adds a version and names it. After a TransientError it may or may not have been added. */
  add(text: string): Promise<string>;
  /** The versions added since the write began or this was last asked, oldest first. `ours` is among them. */
  added(ours: string | undefined): Promise<string[]>;
  /** The last versions from before the write began, oldest first. */
  earlier(count: number): string[];
}

/** The version exists, but its owner has switched it off. */
export class DisabledVersion extends SecretRefError {}

const MOST_ROUNDS = 20;
const MOST_FAILURES = 3;
/** Enough versions to reach back before any race that is still going on. */
const LOOKED_BACK = 50;
/** Time for a write that failed to show, if it did happen. */
const SETTLE_MS = 250;

/**
 * Writes a version, then looks for versions that others added meanwhile and that ours has buried. If there are any,
 * it adds one that holds everybody's keys and reports a conflict, so that the caller judges the merged entry afresh.
 */
export async function appendVersion(
  history: History,
  { document, current }: WriteRequest,
): Promise<{ readonly version: string } | 'conflict'> {
  if (versionOf(await history.read()) !== versionOf(current)) return 'conflict';
  const base = [documentIn(current, history.what)];
  const others: ValueMap[] = [];
  let earlier: ValueMap[] | undefined;
  let wanted = document;
  let failures = 0;

  for (let round = 0; round < MOST_ROUNDS; round++) {
    const version = await history.add(encodeDocument(wanted, history)).catch((error: unknown) => {
      if (!(error instanceof TransientError) || ++failures === MOST_FAILURES) throw error;
      return sleep(SETTLE_MS * failures, undefined);
    });
    const buried = (await history.added(version)).filter((added) => added !== version);
    if (buried.length === 0) {
      if (version) return wanted === document ? { version } : 'conflict';
      continue;
    }
    // Writers that collided take turns, and one of them often does the merging for all.
    await sleep(Math.random() * SETTLE_MS * 2 ** Math.min(round + 1, 4));
    const since = (await history.added(undefined)).filter((added) => added !== version);
    earlier ??= await readAll(history, history.earlier(LOOKED_BACK));
    others.push(...(await readAll(history, [...buried, ...since])));
    wanted = mergeVersions(document, { earlier, base, others });
    if (sameValue(wanted, documentIn(await history.read(), history.what))) return 'conflict';
  }
  throw new SecretRefError(
    'conflict',
    `other writers keep changing ${history.what}, and its latest version may lack some of their keys; ` +
      'run each of them again, one after another',
  );
}

/** The text to store. Throws if the store would not take it. */
export function encodeDocument(document: ValueMap, { what, maxBytes }: Pick<History, 'what' | 'maxBytes'>): string {
  const text = toJson(document);
  const size = Buffer.byteLength(text);
  if (size <= maxBytes) return text;
  throw new SecretRefError(
    'too-large',
    `${what} would hold ${formatSize(size)}, and the limit is ${formatSize(maxBytes)}; put {namespace} and {name} ` +
      'in --to for an entry per Secret, or keep this Secret in a store with larger entries, such as sops',
  );
}

function versionOf(lookup: Lookup): string | undefined {
  return lookup.found ? lookup.version : lookup.revision;
}

function documentIn(lookup: Lookup, what: string): ValueMap {
  if (!lookup.found) return new Map();
  const { value } = lookup;
  const parsed = typeof value === 'string' || value instanceof Uint8Array ? parseValue(value, what) : value;
  return parsed instanceof Map ? parsed : new Map();
}

/** A version that is disabled, or holds no document, has no keys to keep. */
function readAll(history: History, versions: readonly string[]): Promise<ValueMap[]> {
  const read = async (version: string): Promise<ValueMap> => {
    try {
      return documentIn(await history.read(version), history.what);
    } catch (error) {
      if (error instanceof DisabledVersion || (error instanceof SecretRefError && error.code === 'invalid-input')) {
        return new Map();
      }
      throw error;
    }
  };
  return Promise.all(versions.map(read));
}
