import { SecretRefError } from '../../core/errors.js';
import type { ValueMap } from '../../core/value.js';
import { toValue } from '../../yaml/to-value.js';
import { type MapNode, type Node, nodeAt, type ScalarNode } from '../../yaml/tree.js';
import { METADATA_KEY } from '../document/types.js';

/** `path` has the map keys that lead to the node. As in sops, list positions are no part of it. */
type NodeVisitor<Visited> = (node: Visited, path: readonly string[]) => void;

/** Visits a resource's nodes as they are written, without following aliases. Its metadata is left out. */
export function walkResource(node: Node, visit: NodeVisitor<Node>, path: readonly string[] = []): void {
  if (path[0] === METADATA_KEY) return;
  visit(node, path);
  if (node.kind === 'list') {
    for (const item of node.items) walkResource(item, visit, path);
  } else if (node.kind === 'map') {
    for (const pair of node.pairs) walkResource(pair.value, visit, [...path, pair.name]);
  }
}

/** Visits a resource's scalars as sops does, which expands aliases. */
export function walkScalars(start: Node, visit: NodeVisitor<ScalarNode>, startPath: readonly string[] = []): void {
  const visitNode: NodeVisitor<Node> = (node, path) => {
    if (node.kind === 'alias') walkScalars(node.target, visit, path);
    else if (node.kind === 'scalar') visit(node, path);
  };
  walkResource(start, visitNode, startPath);
}

/** The content of a resource's `sops` field, if it is encrypted. */
export function resourceMetadata(root: MapNode): ValueMap | undefined {
  const node = nodeAt(root, METADATA_KEY);
  if (!node || !nodeAt(node, 'mac')) return undefined;
  const metadata = toValue(node);
  if (!(metadata instanceof Map)) throw new SecretRefError('invalid-input', 'its sops metadata is not a map');
  return metadata;
}
