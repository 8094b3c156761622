import type { SopsComment, SopsEntry, SopsNode } from '../document/types.js';

/** Matches a comment, or a key followed by ciphertext, by an empty string, or by nothing because a map follows. */
const LINE = /( *)(?:#([^\r\n]*)|(?:([\w.~-]{1,900})|("[\w.~-]{1,900}")):(?: (?:(ENC\[[\w+/=,:]+\])|("")))?)\r?\n/y;

const MAX_DEPTH = 32;

type Members = (SopsEntry | SopsComment)[];

/** A map whose end has not been reached. */
interface OpenMap {
  readonly column: number;
  readonly entries: Members;
}

/**
 * Reads the shape that stores have, maps of ciphertext with one entry a line, many times faster than a YAML parser.
 * It returns undefined for any other text, which is then left to the parser.
 */
export function readStoreLines(text: string): Members | undefined {
  const root: OpenMap = { column: 0, entries: [] };
  const parents: OpenMap[] = [];
  let current = root;
  /** The entries of the map whose key was on the line before. */
  let announced: Members | undefined;
  let afterComment = false;

  LINE.lastIndex = 0;
  while (LINE.lastIndex < text.length) {
    const [, margin, comment, plainKey, quotedKey, ciphertext, emptyString] = LINE.exec(text) ?? [];
    if (margin === undefined) return undefined;
    const column = margin.length;
    if (announced) {
      if (column <= current.column) return undefined;
      parents.push(current);
      if (parents.length >= MAX_DEPTH) return undefined;
      current = { column, entries: announced };
      announced = undefined;
    }
    // Only the parser knows which map a comment at the end of one belongs to.
    if (afterComment && column < current.column) return undefined;
    while (column < current.column) current = parents.pop() ?? root;
    if (column !== current.column) return undefined;

    afterComment = comment !== undefined;
    if (comment !== undefined) {
      current.entries.push({ kind: 'comment', text: comment, inline: false });
      continue;
    }
    if (ciphertext === undefined && emptyString === undefined) announced = [];
    const value: SopsNode = announced
      ? { kind: 'map', entries: announced }
      : { kind: 'leaf', type: 'str', content: ciphertext ?? '' };
    const key = plainKey ?? quotedKey?.slice(1, -1) ?? '';
    current.entries.push({ kind: 'entry', key, spelling: quotedKey, value });
  }
  return announced || afterComment ? undefined : root.entries;
}
