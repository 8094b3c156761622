import type { FindingLocation } from '../../core/finding-location.js';
import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import type { Resource } from '../../manifest/resource.js';
import { pairsThroughMerges } from '../../manifest/secret.js';
import { type MapNode, type Node, type Pair, resolveAlias, textAt } from '../../yaml/tree.js';

/** An annotation in which a deployment tool keeps the whole object, values included. */
export interface AppliedCopy {
  readonly metadata: MapNode;
  readonly annotations: Pair;
  /** The map of annotations that holds `pair`. */
  readonly map: MapNode;
  readonly pair: Pair;
}

export const COPY_ANNOTATIONS = [
  'kubectl.kubernetes.io/last-applied-configuration',
  'kapp.k14s.io/original',
  // Rancher, k3s and Fleet compress this one, so no search for leftovers would find a value in it.
  'objectset.rio.cattle.io/applied',
];

/** The annotations that hold a plain copy of the resource, such as kubectl's last-applied-configuration. */
export function appliedCopies({ root }: Resource): AppliedCopy[] {
  const copies: AppliedCopy[] = [];
  for (const { pair: metadataPair } of pairsNamed(root, ['metadata'])) {
    for (const { pair: annotations, map: metadata } of pairsNamed(metadataPair.value, ['annotations'])) {
      for (const { pair, map } of pairsNamed(annotations.value, COPY_ANNOTATIONS)) {
        if (!isSopsCiphertext(textAt(pair.value) ?? '')) copies.push({ metadata, annotations, map, pair });
      }
    }
  }
  return copies;
}

/** Duplicate keys count too, since each of them could hold values. */
function pairsNamed(node: Node, names: readonly string[]): ReturnType<typeof pairsThroughMerges> {
  const map = resolveAlias(node);
  return map.kind === 'map' ? pairsThroughMerges(map).filter(({ pair }) => names.includes(pair.name)) : [];
}

export function copyLocation(resource: Resource, { pair }: AppliedCopy): FindingLocation {
  return { resource, offset: pair.start, path: ['metadata', 'annotations', pair.name] };
}
