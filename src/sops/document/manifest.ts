import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import type { SopsMap, SopsNode } from './types.js';

/** Whether the document is a Kubernetes manifest as Flux keeps them, with its `apiVersion` and `kind` in clear. */
export function isManifestDocument(document: SopsMap): boolean {
  return unencryptedTextAt(document, 'apiVersion') !== undefined && unencryptedTextAt(document, 'kind') !== undefined;
}

/** The text at a path of keys, if it stands in the file in clear. The document may be decrypted or not. */
export function unencryptedTextAt(document: SopsMap, ...path: string[]): string | undefined {
  const node = sopsNodeAt(document, path);
  if (node?.kind !== 'leaf' || node.ciphertext !== undefined || typeof node.content !== 'string') return undefined;
  return node.content === '' || isSopsCiphertext(node.content) ? undefined : node.content;
}

export function sopsNodeAt(document: SopsMap, path: readonly string[]): SopsNode | undefined {
  let node: SopsNode | undefined = document;
  for (const key of path) {
    if (node?.kind !== 'map') return undefined;
    node = node.entries.filter((entry) => entry.kind === 'entry').findLast((entry) => entry.key === key)?.value;
  }
  return node;
}
