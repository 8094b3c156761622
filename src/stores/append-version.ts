import { setTimeout as sleep } from 'node:timers/promises';
import { SecretRefError, TransientError } from '../errors.js';
import { formatSize } from '../limits.js';
import { sameValue, type Value, type ValueMap } from '../value.js';
import { toJson } from '../yaml/json.js';
import { parseValue } from '../yaml/to-value.js';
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
}

const MOST_ROUNDS = 20;
const MOST_FAILURES = 3;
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
  const base = documentIn(current, history.what);
  let wanted = document;
  let theirs: ValueMap = new Map();
  let failures = 0;

  for (let round = 0; round < MOST_ROUNDS; round++) {
    const version = await history.add(encodeDocument(wanted, history)).catch((error: unknown) => {
      if (!(error instanceof TransientError) || ++failures === MOST_FAILURES) throw error;
      return sleep(SETTLE_MS * failures, undefined);
    });
    const others = (await history.added(version)).filter((added) => added !== version);
    if (others.length === 0) {
      if (version) return wanted === document ? { version } : 'conflict';
      continue;
    }
    for (const other of others) {
      const content = documentIn(await history.read(other), history.what);
      // A write whose answer was lost shows up here too.
      if (!sameValue(content, wanted)) theirs = overlay(theirs, content);
    }
    const merged = mergeChanges(base, document, theirs);
    if (version && sameValue(merged, wanted)) return 'conflict';
    const latest = documentIn(await history.read(), history.what);
    if (sameValue(overlay(latest, merged), latest)) return 'conflict';
    wanted = merged;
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

/** Every key of both; `upper` wins. */
function overlay(lower: ValueMap, upper: ValueMap): ValueMap {
  const result = new Map(lower);
  for (const [key, value] of upper) {
    const under = lower.get(key);
    result.set(key, under instanceof Map && value instanceof Map ? overlay(under, value) : value);
  }
  return result;
}

/** Ours, with what they changed. Where both changed a value theirs stays, since they may already have relied on it. */
function mergeChanges(base: Value | undefined, ours: ValueMap, theirs: ValueMap): ValueMap {
  const result = new Map(ours);
  for (const [key, value] of theirs) {
    const before = base instanceof Map ? base.get(key) : undefined;
    const own = ours.get(key);
    if (own instanceof Map && value instanceof Map) result.set(key, mergeChanges(before, own, value));
    else if (!sameValue(value, before)) result.set(key, value);
  }
  return result;
}
