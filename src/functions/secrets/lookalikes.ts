import { NESTED_SECRET } from '../../manifest/parse-filters.js';
import type { Resource } from '../../manifest/resource.js';
import { isSopsEncrypted } from '../../manifest/resource.js';
import { parseYaml } from '../../yaml/parse.js';
import { YamlError } from '../../yaml/syntax-error.js';
import type { MapNode, Node } from '../../yaml/tree.js';
import { nodeAt, textAt, visitNodes } from '../../yaml/tree.js';
import type { StageContext } from '../pipeline/stage.js';
import { containsMap, hasExposedData, hasExposedText } from './exposed-text.js';

const STRING_DATA_POINTER = /^\/stringData(?:\/|$)/;
const DATA_POINTER = /^\/(?:data|stringData)(?:\/|$)/;

/** Warns of a resource that is no Secret, but looks like one, has one inside or patches one. */
export function reportLookalike(context: StageContext, resource: Resource): void {
  if (isSopsEncrypted(resource)) return;
  const warn = (what: string, { start }: Node): void =>
    context.report.warn('plain-value', `this looks like ${what}, so they stay in clear`, {
      resource,
      offset: start,
    });

  const mayBeResources = new Set([resource.root, ...itemsOf(resource.root)]);
  visitNodes(resource.root, (node) => {
    if (node.kind === 'scalar' && NESTED_SECRET.test(node.text) && textContainsMap(node.text, isFilledSecret)) {
      warn('a Secret with values, but is text inside another resource', node);
    }
    if (node.kind !== 'map') return;
    if (isFilledSecret(node) || (mayBeResources.has(node) && isMistypedSecret(node))) {
      warn('a Secret with values, but is not a v1 Secret of its own', node);
    }
    if (setsValues(node, STRING_DATA_POINTER) || hasInlineJsonPatchWithValues(node)) {
      warn("a Secret's values, but is a JSON patch", node);
    }
  });
}

/** A list without a kind is not split into resources, as when a script has picked `items` from an API's answer. */
function itemsOf(root: Node): readonly Node[] {
  const items = nodeAt(root, 'items');
  return items?.kind === 'list' ? items.items : [];
}

/** It has a Secret's fields, and a kind that is misspelled or missing. */
function isMistypedSecret(root: MapNode): boolean {
  if (textAt(root, 'apiVersion')?.includes('.') || !hasExposedData(root)) return false;
  if (nodeAt(root, 'stringData') !== undefined || /secret/i.test(looseKindOf(root))) return true;
  return textAt(root, 'kind') === undefined && /^(?:Opaque|kubernetes\.io\/.+)$/.test(textAt(root, 'type') ?? '');
}

function hasInlineJsonPatchWithValues(entry: MapNode): boolean {
  const patch = textAt(entry, 'target', 'kind') === 'Secret' ? textAt(entry, 'patch') : undefined;
  return patch !== undefined && textContainsMap(patch, (operation) => setsValues(operation, DATA_POINTER));
}

/** The kind, even if its key has the wrong case or a stray space. */
function looseKindOf({ pairs }: MapNode): string {
  return textAt(pairs.findLast(({ name }) => name.trim().toLowerCase() === 'kind')?.value) ?? '';
}

function isFilledSecret(map: MapNode): boolean {
  return /^secrets?$/i.test(looseKindOf(map)) && hasExposedData(map);
}

/** Whether the map is an operation of a JSON patch that puts plain text at such a path. */
function setsValues(map: MapNode, pointer: RegExp): boolean {
  const value = textAt(map, 'op') === undefined ? undefined : nodeAt(map, 'value');
  return value !== undefined && pointer.test(textAt(map, 'path') ?? '') && hasExposedText(value);
}

/** Searches YAML that stands in a string, such as a kustomization's inline patch. */
function textContainsMap(text: string, matches: (map: MapNode) => boolean): boolean {
  try {
    return parseYaml(text).some((root) => containsMap(root, matches));
  } catch (error) {
    if (error instanceof YamlError) return false;
    throw error;
  }
}
