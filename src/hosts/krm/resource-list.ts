import type { Finding } from '../../core/finding.js';
import type { Value } from '../../core/value.js';
import { ResourceEditor } from '../../manifest/edit/editor.js';
import { applyEdits, type Source } from '../../manifest/source.js';
import { splitList } from '../../manifest/split/list-items.js';
import { nonEmptyDocumentsOf, parseRawDocument } from '../../manifest/split/raw-document.js';
import { toJson } from '../../yaml/json.js';
import { toValue } from '../../yaml/to-value.js';
import { type MapNode, nodeAt, textAt } from '../../yaml/tree.js';

export interface ResourceList {
  readonly source: Source;
  readonly json: boolean;
  /** Its `items` may be left unparsed. */
  readonly root: MapNode;
}

/** Gives undefined unless the source is one ResourceList and nothing else. Throws a YamlError. */
export function asResourceList(source: Source): ResourceList | undefined {
  const { text } = source;
  if (!text.includes('ResourceList')) return undefined;
  const [document, second] = nonEmptyDocumentsOf(source);
  if (!document || second) return undefined;
  if (document.header && document.header.kind !== 'ResourceList') return undefined;
  const root = splitList(text, document)?.envelope ?? parseRawDocument(document);
  if (root?.kind !== 'map' || textAt(root, 'kind') !== 'ResourceList') return undefined;
  return { source, json: document.json, root };
}

export function functionConfigOf({ root }: ResourceList): unknown {
  const config = nodeAt(root, 'functionConfig');
  return config && JSON.parse(toJson(toValue(config)));
}

/** kpt marks every item, and it alone does so. */
export function isFromKpt({ source: { text } }: ResourceList): boolean {
  return /internal\.config\.kubernetes\.io\/(?:seqindent|package-path)["']?:/.test(text);
}

/** The list's text with the findings added to its `results`. */
export function withResults(
  { source, json, root }: ResourceList,
  findings: readonly Finding[],
  omitItems: boolean,
): string {
  const editor = new ResourceEditor({ source, json, root, anchorScope: root });
  const earlier = nodeAt(root, 'results');
  const results = [
    ...(earlier?.kind === 'list' ? earlier.items.map((item) => toValue(item)) : []),
    ...findings.map(toResult),
  ];
  for (const pair of root.pairs) {
    if (pair.name === 'results' && findings.length > 0) editor.remove(root, pair);
    if (pair.name === 'items' && omitItems) editor.remove(root, pair);
  }
  if (omitItems) editor.add(root, { key: 'items', value: [] });
  if (findings.length > 0) editor.add(root, { key: 'results', value: results });
  return applyEdits(source.text, editor.edits());
}

function toResult({ severity, message, reference, resource, field, file }: Finding): Value {
  const fields = (entries: Readonly<Record<string, Value | undefined>>): Value =>
    new Map(Object.entries(entries).flatMap(([key, value]) => (value === undefined ? [] : [[key, value]])));
  return fields({
    message: reference ? `${reference}: ${message}` : message,
    severity,
    resourceRef:
      resource &&
      fields({
        apiVersion: resource.apiVersion ?? 'v1',
        kind: resource.kind,
        name: resource.name ?? '',
        namespace: resource.namespace,
      }),
    field: field && fields({ path: field }),
    file: file && !file.startsWith('<') ? fields({ path: file }) : undefined,
  });
}
