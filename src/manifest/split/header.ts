import { LIMITS } from '../../core/limits.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { matchFrom } from '../../core/util/match-from.js';
import { tryParseJson } from '../../yaml/to-value.js';
import type { Span } from '../source.js';
import { jsonMembers } from './json-spans.js';

/** What can be told of a document without parsing it. */
export interface DocumentHeader {
  readonly apiVersion: string | undefined;
  readonly kind: string | undefined;
  /** The top-level keys. */
  readonly keys: readonly string[];
  /** Where the line of each top-level key starts. Only a document in block style has these. */
  readonly lines?: readonly number[];
  /** Where the lines start that have a dash or the end marker in the keys' column, unless there are too many. */
  readonly keylessLines?: readonly number[];
}

/** Matches a line that may come before the first key: a blank line, a comment or the document marker. */
const PREAMBLE_LINE = /(?:---(?=[ \r\n]))? *(?:#[^\n]*|\r)?\n/y;
const PLAIN_KEY = /([A-Za-z_][\w./-]*):(?=[ \r\n]|$)/y;
/** Matches the rest of a key's line if the value is one word, with or without quotes. */
const WORD_VALUE = / +(["']?)([A-Za-z][\w./-]*)\1(?: +#[^\n]*| *\r?)(?:\n|$)/y;
/** Matches what may stand in the keys' column without being a key: a list item's dash, or the end marker. */
const DASH_OR_END_MARKER = /-(?=[ \r\n]|$)|\.\.\.(?=[ \r\n]|$)/y;
const outerLinePatterns = new Map<number, RegExp>();

/** Reads a block map whose top-level lines are all plain `key:` lines. Returns undefined for anything less obvious. */
export function readBlockHeader(text: string): DocumentHeader | undefined {
  let lineStart = 0;
  while (matchFrom(PREAMBLE_LINE, text, lineStart)) lineStart = PREAMBLE_LINE.lastIndex;
  let keyColumn = 0;
  while (text[lineStart + keyColumn] === ' ') keyColumn++;
  return readBlockHeaderAt(text, lineStart, keyColumn);
}

/** Like `readBlockHeader`, for a map whose first key is known to be in `keyColumn` of the line at `firstLine`. */
export function readBlockHeaderAt(text: string, firstLine: number, keyColumn: number): DocumentHeader | undefined {
  const outerLine = outerLinePattern(keyColumn);
  const keys: string[] = [];
  const lines: number[] = [];
  let keylessLines: number[] | undefined = [];
  const typeMeta: Record<'apiVersion' | 'kind', string | undefined> = { apiVersion: undefined, kind: undefined };
  let lineStart = firstLine;
  let column = keyColumn;
  while (true) {
    const contentStart = lineStart + column;
    const key = column === keyColumn ? matchFrom(PLAIN_KEY, text, contentStart)?.[1] : undefined;
    if (key === undefined) {
      if (keys.length === 0 || !matchFrom(DASH_OR_END_MARKER, text, contentStart)) return undefined;
      if (keylessLines?.length === LIMITS.documents) keylessLines = undefined;
      keylessLines?.push(lineStart);
    } else {
      if (key === 'apiVersion' || key === 'kind') {
        const word = matchFrom(WORD_VALUE, text, PLAIN_KEY.lastIndex)?.[2];
        if (word === undefined || typeMeta[key] !== undefined) return undefined;
        typeMeta[key] = word;
      }
      keys.push(key);
      lines.push(lineStart);
      if (keys.length > LIMITS.documents) return undefined;
    }
    const next = matchFrom(outerLine, text, contentStart);
    if (!next) return { apiVersion: typeMeta.apiVersion, kind: typeMeta.kind, keys, lines, keylessLines };
    lineStart = next.index + 1;
    column = next[0].length - 1;
  }
}

/** Returns a pattern for the next line of content that is indented no further than the top-level keys. */
function outerLinePattern(keyColumn: number): RegExp {
  return getOrCreate(outerLinePatterns, keyColumn, () => new RegExp(`\\n {0,${keyColumn}}(?=[^ \\r\\n#])`, 'g'));
}

/** Reads the top level of a JSON object. Returns undefined for any other JSON value. */
export function readJsonHeader(text: string): DocumentHeader | undefined {
  if (!text.startsWith('{')) return undefined;
  const members = jsonMembers(text, 0);
  const keys = members.map(({ key }) => readJsonString(text, key) ?? '');
  const readMember = (key: string): string | undefined => readJsonString(text, members[keys.lastIndexOf(key)]);
  return { apiVersion: readMember('apiVersion'), kind: readMember('kind'), keys };
}

function readJsonString(text: string, span: Span | undefined): string | undefined {
  if (!span || text[span.start] !== '"') return undefined;
  const value = tryParseJson(text.slice(span.start, span.end));
  return typeof value === 'string' ? value : undefined;
}

/** Whether it is a List, a ResourceList, or a typed list such as a SecretList. */
export function isList({ kind, keys }: DocumentHeader): boolean {
  return kind?.endsWith('List') === true && keys.includes('items');
}
