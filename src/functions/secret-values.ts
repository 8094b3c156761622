import { isSecret, isSopsEncrypted, isSopsValue, type Resource } from '../manifest/resource.js';
import { allPairs, entryContent, isField, type SecretEntry, secretEntries } from '../manifest/secret.js';
import { findReferences } from '../reference/find.js';
import { dealias, isNull, type MapNode, type Node, nodeAt, type Pair, textAt, visit } from '../yaml/tree.js';
import { isOnlyReferences } from './located.js';
import type { At, Report } from './report.js';

/** `safe`: empty, encrypted or nothing but references. `mixed`: text and references, which may hide a password. */
export type Exposure = 'safe' | 'mixed' | 'plain';

export interface SecretValue {
  readonly entry: SecretEntry;
  readonly content: string | Uint8Array;
  readonly exposure: Exposure;
}

/** An annotation in which a deployment tool keeps the whole object, values included. */
export interface AppliedCopy {
  readonly metadata: MapNode;
  readonly annotations: Pair;
  readonly map: MapNode;
  readonly pair: Pair;
}

export const MIXED =
  'the value mixes text and references, so it may hide a password; move the text to the store too, or pass --allow-mixed';

const COPY_ANNOTATIONS = ['kubectl.kubernetes.io/last-applied-configuration', 'kapp.k14s.io/original'];

/** A Secret's values, with whatever cannot be read reported as an error. */
export function secretValues(secret: Resource, report: Report): SecretValue[] {
  reportOddFields(secret, report);
  const encrypted = isSopsEncrypted(secret);
  return secretEntries(secret).flatMap((entry) => {
    const read = (): SecretValue => {
      const text = textAt(entry.pair.value) ?? '';
      const isMergeEntry = text === '' && findReferences(entry.key).length > 0;
      if (isMergeEntry || (encrypted && isSopsValue(text))) return { entry, content: text, exposure: 'safe' };
      const content = entryContent(secret, entry).value;
      return { entry, content, exposure: exposureOf(content) };
    };
    return report.attempt(entryAt(secret, entry), read) ?? [];
  });
}

export function exposureOf(content: string | Uint8Array): Exposure {
  if (content.length === 0) return 'safe';
  const references = typeof content === 'string' ? findReferences(content) : [];
  if (references.length === 0) return 'plain';
  return isOnlyReferences(String(content), references) ? 'safe' : 'mixed';
}

export function entryAt(resource: Resource, { field, key, pair }: SecretEntry): At {
  return { resource, offset: pair.start, path: [field, key] };
}

export function appliedCopies({ root }: Resource): AppliedCopy[] {
  const named = (node: Node, names: readonly string[]) => {
    const map = dealias(node);
    return map.kind === 'map' ? allPairs(map).filter(({ pair }) => names.includes(pair.name)) : [];
  };
  return named(root, ['metadata'])
    .flatMap(({ pair }) => named(pair.value, ['annotations']))
    .flatMap(({ pair: annotations, map: metadata }) =>
      named(annotations.value, COPY_ANNOTATIONS).map((copy) => ({ metadata, annotations, ...copy })),
    );
}

function reportOddFields(resource: Resource, report: Report): void {
  const { root, kind } = resource;
  if (kind !== 'Secret')
    report.warn('invalid-input', 'the kind must be spelled "Secret" for Kubernetes; it is treated as one', {
      resource,
    });
  for (const { pair } of root.kind === 'map' ? allPairs(root) : []) {
    const at = { resource, offset: pair.start, path: [pair.name] };
    const value = dealias(pair.value);
    if (!isField(pair.name)) {
      if (/^(?:string|binary)?[-_]?data$/i.test(pair.name)) {
        report.error(
          'invalid-input',
          'a Secret has no such field, yet it may hold values; name it data or stringData',
          at,
        );
      }
    } else if (value.kind !== 'map' && !isNull(value) && (value.kind === 'list' || exposureOf(value.text) !== 'safe')) {
      report.error('invalid-input', 'this must be a map of keys or an object reference', at);
    }
  }
}

/** Warns of a resource that is no Secret, but looks like one or has one inside. */
export function reportLookalike(resource: Resource, report: Report): void {
  const holdsValues = (node: Node): boolean =>
    ['data', 'stringData'].some((field) => {
      const map = nodeAt(node, field);
      return map?.kind === 'map' && map.pairs.some(({ value }) => exposureOf(textAt(value) ?? '') !== 'safe');
    });
  if (isSecret(resource) || isSopsEncrypted(resource)) return;
  visit(resource.root, (node) => {
    if (node.kind !== 'map') return;
    const kind = node.pairs.findLast(({ name }) => name.toLowerCase() === 'kind');
    const name = (kind && textAt(kind.value)) ?? '';
    const misspelled =
      !resource.apiVersion?.includes('.') && (nodeAt(node, 'stringData') !== undefined || /secret/i.test(name));
    const looksLikeOne = /^secrets?$/i.test(name) || (node === resource.root && misspelled);
    if (looksLikeOne && holdsValues(node)) {
      report.warn(
        'plain-value',
        'this looks like a Secret with values, but is not a v1 Secret of its own, so they stay in clear',
        { resource, offset: node.start },
      );
    }
  });
}
