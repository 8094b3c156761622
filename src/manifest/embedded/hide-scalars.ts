import { getOrCreate } from '../../core/util/get-or-create.js';
import type { Node } from '../../yaml/tree.js';
import { resolveAlias } from '../../yaml/tree.js';
import type { Resource } from '../resource.js';

/**
 * Copies the resources of one source with the strings at these offsets left empty. A function sees those strings
 * through their stand-ins, and would otherwise report or edit them twice.
 */
export function hideScalars(resources: readonly Resource[], offsets: ReadonlySet<number>): Resource[] {
  // Aliases and the resources of a list share nodes, and their copies must too.
  const copies = new Map<Node, Node>();
  const copy = (node: Node): Node => getOrCreate(copies, node, () => copyNode(node));
  const copyNode = (node: Node): Node => {
    switch (node.kind) {
      case 'scalar':
        return offsets.has(node.start) ? { ...node, text: '' } : node;
      case 'alias':
        return { ...node, target: resolveAlias(copy(node.target)) };
      case 'list':
        return { ...node, items: node.items.map(copy) };
      case 'map':
        return { ...node, pairs: node.pairs.map((pair) => ({ ...pair, value: copy(pair.value) })) };
    }
  };
  return resources.map((resource) => ({
    ...resource,
    root: copy(resource.root),
    anchorScope: copy(resource.anchorScope),
  }));
}
