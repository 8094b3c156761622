import type { Value } from '../../core/value.js';
import { toJson } from '../../yaml/json.js';
import type { ListNode, MapNode, Node } from '../../yaml/tree.js';
import { toYaml } from '../../yaml/write.js';
import { endOfLineAt, joinLinesLike, replaceSpans, textBeforeOnLine } from '../files/text-edits.js';

/* Each function makes one change to a YAML text, leaves every other byte, and returns the new text. */

export function replaceNode(text: string, { start, end }: Node, spelling: string): string {
  const needsSpace = start === end && text[start - 1] === ':';
  return replaceSpans(text, [{ start, end, text: needsSpace ? ` ${spelling}` : spelling }]);
}

export function insertAt(text: string, position: number, inserted: string): string {
  return text.slice(0, position) + inserted + text.slice(position);
}

export function appendPair(text: string, map: MapNode, key: string, value: Value): string {
  const last = map.pairs.at(-1);
  if (map.flow)
    return insertAt(text, last?.value.end ?? map.start + 1, `${last ? ', ' : ''}"${key}": ${toJson(value)}`);
  const margin = ' '.repeat(textBeforeOnLine(text, map.pairs[0]?.start ?? map.start).length);
  return appendLines(text, map, linesOf(new Map([[key, value]])), margin);
}

/** Inserts an item before the one at `index`, or at the end if there is none. */
export function insertItem(text: string, list: ListNode, index: number, value: Value): string {
  const next = list.items[index];
  if (list.flow) {
    const previous = list.items[index - 1];
    if (previous) return insertAt(text, previous.end, `, ${toJson(value)}`);
    return insertAt(text, list.start + 1, next ? `${toJson(value)}, ` : toJson(value));
  }
  const margin = ' '.repeat(textBeforeOnLine(text, list.start).length);
  if (!next) return appendLines(text, list, linesOf([value]), margin);
  // The comments above an item belong to it.
  const above = text.slice(0, startOfItemLine(text, next));
  const position = above.replace(/(?:^[ \t]*#.*\r?\n)+(?![\s\S])/m, '').length;
  return insertAt(text, position, margin + joinLinesLike(text, [...linesOf([value]), ''], margin));
}

export function removeItem(text: string, list: ListNode, item: Node): string {
  if (!list.flow) {
    const lineEnd = text.indexOf('\n', endOfContent(text, item));
    return text.slice(0, startOfItemLine(text, item)) + (lineEnd === -1 ? '' : text.slice(lineEnd + 1));
  }
  const previous = list.items[list.items.indexOf(item) - 1];
  if (previous) return text.slice(0, previous.end) + text.slice(item.end);
  return text.slice(0, list.start + 1) + text.slice(item.end).replace(/^\s*,[ \t]*/, '');
}

/** Where the `&` of a node's anchor stands. */
export function startOfAnchor(text: string, { start, anchor }: Node): number {
  return text.lastIndexOf(`&${anchor}`, start);
}

/** Where a node's last visible character ends. */
export function endOfContent(text: string, { start, end }: Node): number {
  return start + text.slice(start, end).trimEnd().length;
}

function appendLines(text: string, after: Node, lines: readonly string[], margin: string): string {
  return insertAt(text, endOfLineAt(text, endOfContent(text, after)), joinLinesLike(text, ['', ...lines], margin));
}

function linesOf(value: Value): string[] {
  return toYaml(value).slice(0, -1).split('\n');
}

/** The start of the line that has the item's dash. */
function startOfItemLine(text: string, item: Node): number {
  const dashes = [...text.slice(0, item.start).matchAll(/^[ \t]*-(?=\s)/gm)];
  return dashes.at(-1)?.index ?? item.start;
}
