import { isSameValue, Literal, type Value, type ValueMap } from '../../core/value.js';
import { literalLeaf, textLeaf } from './scalars.js';
import {
  EMPTY_SOPS_MAP,
  type SopsComment,
  type SopsEntry,
  type SopsLeaf,
  type SopsMap,
  type SopsNode,
} from './types.js';

/** The map as a program that reads the decrypted file sees it: without comments, and with YAML merges carried out. */
export function sopsMapToValue(map: SopsMap): ValueMap {
  const values: ValueMap = new Map();
  for (const entry of map.entries) {
    if (entry.kind === 'comment') continue;
    const sources = yamlMergeSources(entry);
    if (sources) addInheritedValues(values, sources);
    else values.set(entry.key, sopsNodeToValue(entry.value));
  }
  return values;
}

function addInheritedValues(values: ValueMap, sources: readonly SopsMap[]): void {
  for (const source of sources) {
    for (const [key, value] of sopsMapToValue(source)) {
      if (!values.has(key)) values.set(key, value);
    }
  }
}

/** The maps that a `<<` entry merges in. sops keeps such an entry as it is, and whoever reads its output merges. */
function yamlMergeSources({ key, value }: SopsEntry): SopsMap[] | undefined {
  if (key !== '<<') return undefined;
  const sources = value.kind === 'list' ? value.items.filter((item) => item.kind !== 'comment') : [value];
  return sources.every((source) => source.kind === 'map') ? sources : undefined;
}

export function sopsNodeToValue(node: SopsNode): Value {
  if (node.kind === 'map') return sopsMapToValue(node);
  if (node.kind === 'leaf') return leafToValue(node);
  return node.items.filter((item) => item.kind !== 'comment').map(sopsNodeToValue);
}

export function leafToValue({ type, content, spelling }: SopsLeaf): string | Uint8Array | Literal {
  if (type === 'str' || type === 'time' || typeof content !== 'string') return content;
  if (type === 'null') return new Literal('null', 'null');
  if (type === 'bool') return new Literal('boolean', content.toLowerCase());
  return new Literal('number', spelling ?? spellNumberForYaml(content));
}

/** Go's `+Inf` and `NaN` are `.inf` and `.nan` in YAML. */
export function spellNumberForYaml(content: string): string {
  return content.replace(/^\+?(-?)(Inf|NaN)$/, '$1.$2').toLowerCase();
}

export function valueToSopsNode(value: Value): SopsNode {
  if (value instanceof Map) return withValues(EMPTY_SOPS_MAP, value);
  if (Array.isArray(value)) return { kind: 'list', items: value.map(valueToSopsNode) };
  return value instanceof Literal ? literalLeaf(value) : textLeaf(value);
}

/**
 * A copy of `map` that holds exactly `values`. What has not changed is reused, so it keeps its ciphertext, place and
 * comments.
 */
export function withValues(map: SopsMap, values: ValueMap): SopsMap {
  const entries: (SopsEntry | SopsComment)[] = [];
  const placed = new Set<string>();
  let wasRemoved = false;
  for (const entry of map.entries) {
    // A comment at the end of a removed line would move to the line before.
    if (wasRemoved && entry.kind === 'comment' && entry.inline) continue;
    wasRemoved = false;
    if (entry.kind === 'comment' || yamlMergeSources(entry)) {
      entries.push(entry);
      continue;
    }
    const value = values.get(entry.key);
    if (value === undefined || placed.has(entry.key)) {
      wasRemoved = true;
      continue;
    }
    placed.add(entry.key);
    entries.push({ ...entry, value: updatedNode(entry.value, value) });
  }
  const yamlMerges = entries.filter((entry) => entry.kind === 'entry' && yamlMergeSources(entry));
  const inherited = sopsMapToValue({ kind: 'map', entries: yamlMerges });
  for (const [key, value] of values) {
    if (placed.has(key) || isSameValue(inherited.get(key), value)) continue;
    entries.push({ kind: 'entry', key, value: valueToSopsNode(value) });
  }
  return { kind: 'map', entries };
}

function updatedNode(old: SopsNode, value: Value): SopsNode {
  if (old.kind === 'map' && value instanceof Map) return withValues(old, value);
  return isSameValue(sopsNodeToValue(old), value) ? old : valueToSopsNode(value);
}

/** Visits the leaves in file order, which the MAC depends on. List positions are no part of a path. */
export function forEachLeaf(
  node: SopsNode | SopsComment,
  visit: (leaf: SopsLeaf, path: readonly string[]) => void,
  path: readonly string[] = [],
): void {
  if (node.kind === 'leaf') {
    visit(node, path);
  } else if (node.kind === 'list') {
    for (const item of node.items) forEachLeaf(item, visit, path);
  } else if (node.kind === 'map') {
    for (const entry of node.entries) {
      if (entry.kind === 'entry') forEachLeaf(entry.value, visit, [...path, entry.key]);
    }
  }
}

/** Whether the leaf has no ciphertext although it could have. sops never encrypts nulls and empty strings. */
export function isUnencryptedValue(leaf: SopsLeaf): boolean {
  return leaf.ciphertext === undefined && leaf.content.length > 0;
}

/** The path of each value that has no ciphertext. */
export function unencryptedPaths(documents: readonly SopsMap[]): (readonly string[])[] {
  const paths: (readonly string[])[] = [];
  for (const document of documents) {
    forEachLeaf(document, (leaf, path) => {
      if (isUnencryptedValue(leaf)) paths.push(path);
    });
  }
  return paths;
}
