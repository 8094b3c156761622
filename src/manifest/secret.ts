import { findReferences } from '../reference/find.js';
import { decodeBase64, textOrBytes } from '../value.js';
import { YamlError } from '../yaml/syntax-error.js';
import { scalarValue } from '../yaml/to-value.js';
import {
  BINARY_TAG,
  dealias,
  effectivePairs,
  isMergeKey,
  isNull,
  type MapNode,
  mergedMaps,
  type Pair,
  pairOf,
} from '../yaml/tree.js';
import type { Resource } from './resource.js';

export type Field = 'data' | 'stringData';

/** One key of a Secret, as written. */
export interface SecretEntry {
  readonly field: Field;
  readonly key: string;
  readonly pair: Pair;
  readonly map: MapNode;
  /** Kubernetes would not use it: a later duplicate, or the same key in `stringData`, wins. */
  readonly shadowed: boolean;
}

export interface Content {
  /** What Kubernetes would store, or the text of a bare reference under `data`. */
  readonly value: string | Uint8Array;
  readonly bare: boolean;
}

export function isField(name: string): name is Field {
  return name === 'data' || name === 'stringData';
}

/** Every entry under `data` and `stringData`, through aliases, merge keys and duplicates. */
export function secretEntries({ root }: Resource): SecretEntry[] {
  if (root.kind !== 'map') return [];
  const winners = (field: Field): Map<string, Pair> => {
    const value = pairOf(root, field)?.value;
    const map = value && dealias(value);
    return map?.kind === 'map' ? effectivePairs(map) : new Map();
  };
  const winning = { data: winners('data'), stringData: winners('stringData') };

  return allPairs(root).flatMap(({ pair: { name: field, value } }) => {
    const values = dealias(value);
    if (!isField(field) || values.kind !== 'map') return [];
    return allPairs(values).map(({ pair, map }) => {
      const shadowed =
        winning[field].get(pair.name) !== pair || (field === 'data' && winning.stringData.has(pair.name));
      return { field, key: pair.name, pair, map, shadowed };
    });
  });
}

/** The pairs as written, with those of merged maps in place of merge keys. */
export function allPairs(map: MapNode): { readonly pair: Pair; readonly map: MapNode }[] {
  return map.pairs.flatMap((pair) =>
    isMergeKey(pair) && mergedMaps(pair).length > 0 ? mergedMaps(pair).flatMap(allPairs) : [{ pair, map }],
  );
}

/** Throws a YamlError for what Kubernetes could not read, or might read differently. */
export function entryContent({ source, json }: Resource, { field, pair }: SecretEntry): Content {
  const node = dealias(pair.value);
  if (node.kind !== 'scalar')
    throw new YamlError('the value is a map or list, not a string; put it in quotes', node.start);
  if (isNull(node)) return { value: '', bare: false };
  if (field === 'stringData') {
    if (!node.text.isWellFormed()) throw new YamlError('the value holds half of a surrogate pair', node.start);
    if (!json && /[\x85\u2028\u2029]/.test(source.text.slice(node.start, node.end))) {
      throw new YamlError(
        'the value holds a raw U+0085, U+2028 or U+2029, which YAML readers take differently; escape it inside double quotes',
        node.start,
      );
    }
    const tagged = node.tag === BINARY_TAG ? scalarValue(node) : undefined;
    return { value: typeof tagged === 'string' || tagged instanceof Uint8Array ? tagged : node.text, bare: false };
  }
  if (findReferences(node.text).length > 0) return { value: node.text, bare: true };
  const bytes = decodeBase64(node.text);
  if (!bytes) throw new YamlError(NOT_BASE64, node.start);
  return { value: textOrBytes(bytes), bare: false };
}

export const NOT_BASE64 = 'the value is not padded standard base64; encode it, or move it to stringData';

export function isValidKey(key: string): boolean {
  return /^[-._a-zA-Z0-9]{1,253}$/.test(key) && key !== '.' && !key.startsWith('..');
}
