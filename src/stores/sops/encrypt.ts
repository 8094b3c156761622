import type { KeyObject } from 'node:crypto';
import { bindingOf, encryptValue } from './cipher.js';
import { textLeaf } from './scalars.js';
import { isClear } from './tree.js';
import type { Branch, Comment, Tree } from './types.js';

/** Encrypts every value. One that was decrypted and has not changed gets its old ciphertext back. */
export function encryptBranch(branch: Branch, key: KeyObject, path: readonly string[] = []): Branch {
  const entries = branch.entries.map((entry) =>
    entry.kind === 'comment'
      ? asStored(entry)
      : { ...entry, value: encryptTree(entry.value, key, [...path, entry.key]) },
  );
  return { kind: 'branch', entries };
}

function encryptTree(tree: Tree, key: KeyObject, path: readonly string[]): Tree {
  if (tree.kind === 'branch') return encryptBranch(tree, key, path);
  if (tree.kind === 'list') {
    const items = tree.items.map((item) => (item.kind === 'comment' ? asStored(item) : encryptTree(item, key, path)));
    return { kind: 'list', items };
  }
  if (isClear(tree)) return textLeaf(encryptValue(tree.content, tree.type, key, bindingOf(path)));
  return tree.ciphertext === undefined ? tree : textLeaf(tree.ciphertext);
}

function asStored({ text, inline, ciphertext }: Comment): Comment {
  return { kind: 'comment', text: ciphertext ?? text, inline };
}
