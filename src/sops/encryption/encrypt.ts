import type { KeyObject } from 'node:crypto';
import { textLeaf } from '../document/scalars.js';
import type { SopsComment, SopsLeaf, SopsMap, SopsNode } from '../document/types.js';
import { isUnencryptedValue } from '../document/values.js';
import { additionalDataFor, encryptValue } from './cipher.js';

/** Encrypts every value. One that was decrypted and has not changed gets its old ciphertext back. */
export function encryptMap(map: SopsMap, dataKey: KeyObject): SopsMap {
  return transformMap(map, [], {
    leaf: (leaf, path) => (isUnencryptedValue(leaf) ? textLeaf(encryptLeaf(leaf, path, dataKey)) : leafAsStored(leaf)),
    comment: commentAsStored,
  });
}

/** Undoes the decrypting of a map. What stood in clear stays in clear. */
export function restoreCiphertext(map: SopsMap): SopsMap {
  return transformMap(map, [], { leaf: leafAsStored, comment: commentAsStored });
}

/** A decrypted map whose values and comments remember ciphertext under another data key. */
export function withNewCiphertext(
  map: SopsMap,
  dataKey: KeyObject,
  onChange?: (old: string, replacement: string) => void,
): SopsMap {
  const change = <Member extends SopsLeaf | SopsComment>(member: Member, encrypt: () => string): Member => {
    if (member.ciphertext === undefined) return member;
    const ciphertext = encrypt();
    onChange?.(member.ciphertext, ciphertext);
    return { ...member, ciphertext };
  };
  return transformMap(map, [], {
    leaf: (leaf, path) => change(leaf, () => encryptLeaf(leaf, path, dataKey)),
    comment: (comment, path) =>
      change(comment, () => encryptValue(comment.text, 'comment', dataKey, additionalDataFor(path))),
  });
}

function encryptLeaf({ content, type }: SopsLeaf, path: readonly string[], dataKey: KeyObject): string {
  return encryptValue(content, type, dataKey, additionalDataFor(path));
}

function leafAsStored(leaf: SopsLeaf): SopsLeaf {
  return leaf.ciphertext === undefined ? leaf : textLeaf(leaf.ciphertext);
}

function commentAsStored({ text, inline, ciphertext }: SopsComment): SopsComment {
  return { kind: 'comment', text: ciphertext ?? text, inline };
}

/** A comment's path is that of the map or list that it stands in. */
interface Transformation {
  leaf(leaf: SopsLeaf, path: readonly string[]): SopsLeaf;
  comment(comment: SopsComment, path: readonly string[]): SopsComment;
}

function transformMap(map: SopsMap, path: readonly string[], transformation: Transformation): SopsMap {
  const entries = map.entries.map((entry) =>
    entry.kind === 'comment'
      ? transformation.comment(entry, path)
      : { ...entry, value: transformNode(entry.value, [...path, entry.key], transformation) },
  );
  return { kind: 'map', entries };
}

function transformNode(node: SopsNode, path: readonly string[], transformation: Transformation): SopsNode {
  if (node.kind === 'leaf') return transformation.leaf(node, path);
  if (node.kind === 'map') return transformMap(node, path, transformation);
  const items = node.items.map((item) =>
    item.kind === 'comment' ? transformation.comment(item, path) : transformNode(item, path, transformation),
  );
  return { kind: 'list', items };
}
