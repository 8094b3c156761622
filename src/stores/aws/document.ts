import { SecretRefError } from '../../errors.js';
import { encodeBase64, Literal, sameValue, textOrBytes, type Value, type ValueMap } from '../../value.js';
import { quote } from '../../yaml/json.js';
import { parseValue } from '../../yaml/to-value.js';
import type { Lookup } from '../store.js';

export const DESCRIPTION = 'Written by kubectl-secretref';
export const SMALLER_ENTRIES = 'put {namespace} and {name} into --to for an entry per Secret';

/**
 * Compact JSON. What another tool left in a YAML document and JSON cannot say (bytes, `0123`, `~`) keeps its YAML
 * spelling, which makes the whole a YAML flow map.
 */
export function formatDocument(value: Value): string {
  if (value instanceof Literal) return value.text || ' ';
  if (Array.isArray(value)) return `[${value.map((item) => formatDocument(item).trim() || 'null').join(',')}]`;
  if (value instanceof Map) {
    return `{${[...value].map(([key, item]) => `${quote(key)}:${formatDocument(item)}`).join(',')}}`;
  }
  const text = textOrBytes(value);
  return typeof text === 'string' ? quote(text) : ` !!binary "${encodeBase64(text)}"`;
}

/** The map in an entry. Anything else has no keys to keep. */
export function documentIn(lookup: Lookup): ValueMap {
  if (!lookup.found || !(typeof lookup.value === 'string' || lookup.value instanceof Uint8Array)) return new Map();
  try {
    const value = parseValue(lookup.value, 'the entry');
    return value instanceof Map ? value : new Map();
  } catch (error) {
    if (error instanceof SecretRefError) return new Map();
    throw error;
  }
}

export interface Collision {
  /** What our write was merged into. */
  readonly base: ValueMap;
  /** What others wrote after `base` and our write then replaced, oldest first. */
  readonly replaced: readonly ValueMap[];
  readonly ours: ValueMap;
  readonly latest: ValueMap;
}

/** `latest`, with the changes put back that our write undid. Where two writers set one key, the earlier wins. */
export function restoreChanges({ base, replaced, ours, latest }: Collision): ValueMap {
  const restored = new Map(latest);
  for (const key of new Set(replaced.flatMap((document) => [...document.keys()]))) {
    const [before, mine, now] = [base.get(key), ours.get(key), latest.get(key)];
    const changes = replaced.flatMap((document) => {
      const value = document.get(key);
      return value === undefined || sameValue(value, before) ? [] : [value];
    });
    const [first] = changes;
    if (first === undefined) continue;
    if (first instanceof Map && (now === undefined || now instanceof Map)) {
      const inner = { base: asMap(before), replaced: changes.map(asMap), ours: asMap(mine), latest: asMap(now) };
      restored.set(key, restoreChanges(inner));
    } else if (now === undefined || sameValue(now, before) || sameValue(now, mine)) restored.set(key, first);
  }
  return restored;
}

function asMap(value: Value | undefined): ValueMap {
  return value instanceof Map ? value : new Map();
}

export function tooLarge(what: string, text: string, limit: string, wayOut: string): SecretRefError {
  const size = Buffer.byteLength(text).toLocaleString('en-US');
  return new SecretRefError('too-large', `${what} would be ${size} bytes, and ${limit}; ${wayOut}`);
}

export function keepsChanging(what: string): SecretRefError {
  return new SecretRefError(
    'conflict',
    `${what} is being changed by other writers, and its latest version may lack their keys; run them again, one at a time`,
  );
}
