import type { KeyObject } from 'node:crypto';
import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import type { ValueMap } from '../../core/value.js';
import { decryptedLeaf } from '../document/scalars.js';
import type { SopsComment, SopsLeaf, SopsMap, SopsNode } from '../document/types.js';
import { additionalDataFor, decryptValue } from './cipher.js';
import { verifyMac } from './mac.js';
import { requireSelectedEncrypted } from './selection.js';

/** Decrypts every value and comment, and throws unless the MAC vouches for the result. */
export function decryptDocuments(documents: readonly SopsMap[], metadata: ValueMap, dataKey: KeyObject): SopsMap[] {
  const decrypted = documents.map((document) => decryptMap(document, [], dataKey));
  requireSelectedEncrypted(decrypted, metadata);
  verifyMac(decrypted, metadata, dataKey);
  return decrypted;
}

/** Decrypts what it can and checks no MAC. A value that does not decrypt stays as it is. */
export function decryptMap(map: SopsMap, path: readonly string[], dataKey: KeyObject): SopsMap {
  const entries = map.entries.map((entry) =>
    entry.kind === 'comment'
      ? decryptComment(entry, path, dataKey)
      : { ...entry, value: decryptNode(entry.value, [...path, entry.key], dataKey) },
  );
  return { kind: 'map', entries };
}

function decryptNode(node: SopsNode, path: readonly string[], dataKey: KeyObject): SopsNode {
  if (node.kind === 'map') return decryptMap(node, path, dataKey);
  if (node.kind === 'leaf') return decryptLeaf(node, path, dataKey);
  return { kind: 'list', items: node.items.map((item) => decryptListItem(item, path, dataKey)) };
}

function decryptListItem(
  item: SopsNode | SopsComment,
  path: readonly string[],
  dataKey: KeyObject,
): SopsNode | SopsComment {
  if (item.kind === 'comment') return decryptComment(item, path, dataKey);
  // sops turns a comment in a list into an item.
  if (item.kind === 'leaf' && typeof item.content === 'string' && item.content.endsWith(',type:comment]')) {
    const comment = decryptComment({ kind: 'comment', text: item.content }, path, dataKey);
    if (comment.ciphertext) return comment;
  }
  return decryptNode(item, path, dataKey);
}

/** What does not decrypt stays as it is: it may be a clear value that only looks encrypted, and the MAC will tell. */
function decryptLeaf(leaf: SopsLeaf, path: readonly string[], dataKey: KeyObject): SopsLeaf {
  if (typeof leaf.content !== 'string' || !isSopsCiphertext(leaf.content)) return leaf;
  const decrypted = decryptValue(leaf.content, dataKey, additionalDataFor(path));
  const typed = decrypted && decryptedLeaf(decrypted.type, decrypted.bytes);
  return typed ? { kind: 'leaf', type: typed.type, content: typed.content, ciphertext: leaf.content } : leaf;
}

function decryptComment(comment: SopsComment, path: readonly string[], dataKey: KeyObject): SopsComment {
  const decrypted = decryptValue(comment.text, dataKey, additionalDataFor(path));
  return decrypted ? { ...comment, text: decrypted.bytes.toString(), ciphertext: comment.text } : comment;
}
