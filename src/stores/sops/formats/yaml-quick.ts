import type { Comment, Entry } from '../types.js';

const LINE = /( *)(?:#([^\r\n]*)|(?:([\w.~-]{1,900})|("[\w.~-]{1,900}")):(?: (?:(ENC\[[\w+/=,:]+\])|("")))?)\r?\n/y;

const DEEPEST = 32;

interface Level {
  readonly column: number;
  readonly entries: (Entry | Comment)[];
}

/**
 * Reads the shape that stores have, maps of ciphertext with one entry a line, many times faster than a YAML parser.
 * Undefined for any other text, which is then left to the parser.
 */
export function readStoreLines(text: string): (Entry | Comment)[] | undefined {
  const root: Level = { column: 0, entries: [] };
  const levels = [root];
  /** The map whose key was on the line before. */
  let opened: Level['entries'] | undefined;
  let afterComment = false;
  for (LINE.lastIndex = 0; LINE.lastIndex < text.length; ) {
    const [, margin, comment, plainKey, spelling, ciphertext, empty] = LINE.exec(text) ?? [];
    if (margin === undefined) return undefined;
    const column = margin.length;
    if (opened && column <= (levels.at(-1) ?? root).column) return undefined;
    if (opened && levels.push({ column, entries: opened }) > DEEPEST) return undefined;
    while (!afterComment && column < (levels.at(-1) ?? root).column) levels.pop();
    const { column: expected, entries } = levels.at(-1) ?? root;
    if (column !== expected) return undefined;

    afterComment = comment !== undefined;
    opened = (comment ?? ciphertext ?? empty) === undefined ? [] : undefined;
    if (comment !== undefined) entries.push({ kind: 'comment', text: comment, inline: false });
    else {
      const value: Entry['value'] = opened
        ? { kind: 'branch', entries: opened }
        : { kind: 'leaf', type: 'str', content: ciphertext ?? '' };
      entries.push({ kind: 'entry', key: plainKey ?? spelling?.slice(1, -1) ?? '', spelling, value });
    }
  }
  return opened || afterComment ? undefined : root.entries;
}
