import type { Node } from '../../yaml/tree.js';

/** Finds the start of the line that holds `offset`. It lies after any byte-order mark, which takes up no column. */
export function lineStart(text: string, offset: number): number {
  const start = offset === 0 ? 0 : text.lastIndexOf('\n', offset - 1) + 1;
  return start < offset && text[start] === '\uFEFF' ? start + 1 : start;
}

/** Finds the end of the line that holds `offset`, before its line break. */
export function lineEnd(text: string, offset: number): number {
  const lineFeed = text.indexOf('\n', offset);
  if (lineFeed === -1) return text.length;
  const isCrlf = lineFeed > offset && text[lineFeed - 1] === '\r';
  return isCrlf ? lineFeed - 1 : lineFeed;
}

/** Finds the start of the line after the one that holds `offset`, or else the end of the text. */
export function nextLine(text: string, offset: number): number {
  return text.indexOf('\n', offset) + 1 || text.length;
}

export function columnOf(text: string, offset: number): number {
  return offset - lineStart(text, offset);
}

/** Whether only white space comes before `offset` on its line. */
export function isFirstOnLine(text: string, offset: number): boolean {
  let start = offset;
  while (text[start - 1] === ' ' || text[start - 1] === '\t' || text[start - 1] === '\uFEFF') start--;
  return start === 0 || text[start - 1] === '\n';
}

/** Tells which line break, LF or CRLF, is in use at `offset`. */
export function lineBreak(text: string, offset: number): string {
  const following = text.indexOf('\n', offset);
  const nearest = following === -1 ? text.lastIndexOf('\n') : following;
  return text[nearest - 1] === '\r' ? '\r\n' : '\n';
}

export function isBlockScalar(node: Node): boolean {
  return node.kind === 'scalar' && (node.style === 'literal' || node.style === 'folded');
}

/** Whether a block scalar's header has a `+` or a digit, as in `|+` and `>2`. Its value then depends on the lines around it. */
export function hasKeepOrIndentIndicator(blockSpelling: string): boolean {
  return /^.(?:\+|-?\d)/.test(blockSpelling);
}

/** Whether the node's last scalar is a block, which would take in any blank or deeply indented lines put after it. */
export function endsInBlockScalar(node: Node): boolean {
  if (node.kind === 'scalar' || node.kind === 'alias') return isBlockScalar(node);
  const last = node.kind === 'map' ? node.pairs.at(-1)?.value : node.items.at(-1);
  return last !== undefined && endsInBlockScalar(last);
}

/** Returns the comment on a value's line, with the space before it. It must not be used inside `{ }` or `[ ]`. */
export function trailingComment(text: string, value: Node): string {
  const from = isBlockScalar(value) ? value.start : value.end;
  return /(?<![ \t])[ \t]+#.*$/s.exec(text.slice(from, lineEnd(text, from)))?.[0] ?? '';
}

/** Lists the comments in a stretch of text. The stretch must hold no scalars, since a `#` in one would be mistaken. */
export function commentsIn(text: string, start: number, end: number): string[] {
  return text.slice(start, end).match(/(?<=^|\s)#[^\r\n]*/g) ?? [];
}
