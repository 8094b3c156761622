import { YamlError } from '../../yaml/syntax-error.js';
import type { ListNode, MapNode, Pair } from '../../yaml/tree.js';
import { addSpan, type Span } from '../source.js';
import { readBlockHeader, readBlockHeaderAt } from './header.js';
import { jsonMembers } from './json-spans.js';
import { parseRawDocument, type RawDocument, rawDocumentAt } from './raw-document.js';

/** A list whose items are cut apart but not parsed. */
export interface SplitList {
  /** The list's own fields. Its `items` has the right place in the text, and is left empty. */
  readonly envelope: MapNode;
  readonly items: readonly RawDocument[];
}

/** Matches the `items:` line, any blank lines and comments, and the first dash. It captures that dash's indentation. */
const ITEMS_OPENING = /^items: *(?:#[^\n]*|\r)?\n(?: *(?:#[^\n]*|\r)?\n){0,999}( *)-[ \r\n]/;

const splitListCache = new WeakMap<RawDocument, SplitList | undefined>();

/** Cuts a List or ResourceList into items without parsing them. Returns undefined unless it is laid out the usual way. */
export function splitList(sourceText: string, list: RawDocument): SplitList | undefined {
  if (!splitListCache.has(list)) splitListCache.set(list, trySplitList(sourceText, list));
  return splitListCache.get(list);
}

function trySplitList(sourceText: string, list: RawDocument): SplitList | undefined {
  const itemsKeys = list.header?.keys.filter((key) => key === 'items');
  if (itemsKeys?.length !== 1) return undefined;
  try {
    return list.json ? splitJsonList(sourceText, list) : splitBlockList(list);
  } catch (error) {
    // The caller then parses the whole list, which reports the error or finds the anchor that a part lacked.
    if (error instanceof YamlError && error.code !== 'too-large') return undefined;
    throw error;
  }
}

/** Cuts the JSON array that opens at `start` into its items. */
export function splitJsonArray(sourceText: string, start: number): RawDocument[] {
  return jsonMembers(sourceText, start).map((member) => rawDocumentAt(sourceText, member, true));
}

function splitBlockList(list: RawDocument): SplitList | undefined {
  const { text, start, header } = list;
  const keyIndex = header?.keys.indexOf('items') ?? -1;
  const keyLine = header?.lines?.[keyIndex];
  if (keyLine === undefined) return undefined;
  const bodyEnd = header?.lines?.[keyIndex + 1] ?? text.length;
  const opening = ITEMS_OPENING.exec(text.slice(keyLine, bodyEnd));
  if (!opening) return undefined;
  const dashColumn = opening[1]?.length ?? 0;
  const body = { start: keyLine + opening[0].length - '- '.length - dashColumn, end: bodyEnd };

  const itemStarts = findItemStarts(list, body, dashColumn);
  if (!itemStarts) return undefined;
  const items = itemStarts.map((item, index) => {
    const itemEnd = itemStarts[index + 1]?.start ?? bodyEnd;
    return toBlockItem(text.slice(item.start, itemEnd), start + item.start, dashColumn);
  });
  const envelope = parseEnvelope(list, body, dashColumn);
  return envelope && { envelope, items };
}

function toBlockItem(withDash: string, start: number, dashColumn: number): RawDocument {
  const text = ' '.repeat(dashColumn + 1) + withDash.slice(dashColumn + 1);
  // V8 copies a joined text when it is first read, and the header alone rules out many large items.
  const header = readBlockHeaderAt(withDash, 0, dashColumn + '- '.length) ?? readBlockHeader(text);
  return { start, end: start + text.length, text, json: false, header };
}

/** Finds the line on which each item starts. Returns undefined if a line in or left of the dashes' column is no item. */
function findItemStarts(list: RawDocument, body: Span, dashColumn: number): Span[] | undefined {
  const itemOpening = `${' '.repeat(dashColumn)}- `;
  const starts = [body];
  for (const line of findOuterLines(list, body, dashColumn)) {
    if (!list.text.startsWith(itemOpening, line)) return undefined;
    addSpan(starts, { start: line, end: body.end });
  }
  return starts;
}

/** Gives the start of each line after the body's first whose content begins in or left of the dashes' column. */
function* findOuterLines({ text, header }: RawDocument, body: Span, dashColumn: number): Generator<number> {
  // kustomize and kpt put the dashes in the first column, where reading the header has found them already.
  if (dashColumn === 0 && header?.keylessLines) {
    yield* header.keylessLines.filter((line) => body.start < line && line < body.end);
    return;
  }
  const outerLine = new RegExp(`\\n {0,${dashColumn}}(?=[^ \\r\\n#])`, 'g');
  for (const { index } of text.slice(body.start, body.end).matchAll(outerLine)) yield body.start + index + 1;
}

/** Parses the fields before and after the items of a block list. `body` counts from the start of the list's text. */
function parseEnvelope({ text, start }: RawDocument, body: Span, dashColumn: number): MapNode | undefined {
  const before = parseRawDocument({ text: text.slice(0, body.start), start });
  const after = parseRawDocument({ text: text.slice(body.end), start: start + body.end });
  if (before?.kind !== 'map') return undefined;
  const itemsPair = before.pairs.at(-1);
  if (!itemsPair || before.pairs.some((pair) => pair.value.anchor)) return undefined;

  const lastItemEnd = text.slice(0, body.end).replace(/\r?\n$/, '').length;
  const items = unparsedList({ start: start + body.start + dashColumn, end: start + lastItemEnd }, false);
  const laterPairs = after?.kind === 'map' ? after.pairs : [];
  const pairs = [...before.pairs.slice(0, -1), { ...itemsPair, value: items }, ...laterPairs];
  return { ...before, pairs, end: pairs.at(-1)?.value.end ?? before.end };
}

function splitJsonList(sourceText: string, { start, end }: RawDocument): SplitList | undefined {
  const parseSpan = (span: Span) =>
    parseRawDocument({ text: sourceText.slice(span.start, span.end), start: span.start });
  const pairs: Pair[] = [];
  let items: RawDocument[] | undefined;
  for (const member of jsonMembers(sourceText, start)) {
    const key = member.key && parseSpan(member.key);
    if (key?.kind !== 'scalar') return undefined;
    const isItems = key.text === 'items' && sourceText[member.start] === '[';
    if (isItems) items = splitJsonArray(sourceText, member.start);
    const value = isItems ? unparsedList(member, true) : parseSpan(member);
    if (value) pairs.push({ name: key.text, start: key.start, key, value });
  }
  return items && { envelope: { kind: 'map', flow: true, pairs, start, end }, items };
}

/** Makes an empty list node that only marks where the items stand. */
function unparsedList({ start, end }: Span, flow: boolean): ListNode {
  return { kind: 'list', flow, items: [], start, end };
}
