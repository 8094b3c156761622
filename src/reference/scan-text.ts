import { SecretRefError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { matchFrom } from '../core/util/match-from.js';
import { decodeBase64, textOrBytes } from '../core/value.js';
import { type Encoding, undoEscapes } from './encodings.js';
import { findReferences, type ReferenceMatch } from './find.js';
import { findBase64Marker } from './markers.js';

/** A text with the references that were found in it. */
export interface ScannedText {
  readonly text: string;
  /** The references that stand in clear and the encoded stretches that hold more of them, in order. */
  readonly segments: readonly TextSegment[];
}

export type TextSegment = ReferenceMatch | EncodedSpan;

/** A stretch that a chart has encoded, with references inside. Their offsets count in the decoded text. */
export interface EncodedSpan {
  readonly start: number;
  readonly end: number;
  readonly encoding: Encoding;
  readonly decoded: ScannedText;
  /** Maps each offset in the decoded text to its distance from `start`. Base64 has no such correspondence. */
  readonly escapedOffsets?: readonly number[];
}

/** Takes the reason why something that seems meant as a reference cannot be resolved. */
export type UnresolvableListener = (reason: string) => void;

const IN_BYTES = 'a reference in content that is not UTF-8 is not resolved; save the content as UTF-8';
const IN_IRREGULAR_BASE64 =
  'a reference is not resolved in base64 that is unpadded, broken into lines or joined to other text; write padded base64 that stands apart on one line';
const PARTLY_PERCENT_ENCODED =
  'a reference that is only partly percent-encoded is not resolved; encode all of it, or none of it and add encode=url';

/** Matches `ref+SCHEME://` after one or more rounds of percent-encoding. */
const PERCENT_ENCODED_OPENING = /ref(%(?:25)*)2[bB][\w.-]*\1(?:3[aA])\1(?:2[fF])\1(?:2[fF])/g;
/** Matches `ref+SCHEME://` with any of its signs percent-encoded. */
const LOOSE_OPENING = /ref(?:\+|%(?:25)*2[bB])[\w.-]+(?::|%(?:25)*3[aA])(?:\/|%(?:25)*2[fF]){2}[\w./%~$-]{2}/;
/** Matches `ref+SCHEME://` from a JSON writer that escapes `+` or `/`. */
const JSON_ESCAPED_OPENING = /ref(?:\\{1,8}u002[bB]|\+[\w.-]*:\\{1,8}\/)/g;
/** Matches a reference that has a JSON escape such as `\u0026` before the end of its string. */
const HAS_UNICODE_ESCAPE = /^[^"]*?\\u[\da-fA-F]{4}/;

const PERCENT_ENCODED_CHARACTER = /[\w.~%+-]/;
const BASE64_LETTER = /[A-Za-z0-9+/]/;
/** No tool breaks base64 into shorter lines than this. */
const SHORTEST_WRAPPED_LINE = 40;

/** Finds the references in a text: those in clear, and those under any layers of base64, percent or JSON escapes. */
export function scanText(text: string, onUnresolvable: UnresolvableListener = () => {}): ScannedText {
  return scanLayer(text, { depth: 0, onUnresolvable });
}

/** Finds only the references that stand in clear, as vals does. */
export function scanClearText(text: string): ScannedText {
  return { text, segments: findReferences(text) };
}

/** Scans decoded base64. Bytes that are not UTF-8 cannot be edited as text, so their references are only reported. */
export function scanBytes(bytes: Buffer, onUnresolvable: UnresolvableListener, depth = 0): ScannedText | undefined {
  const content = textOrBytes(bytes);
  if (typeof content === 'string') return scanLayer(content, { depth, onUnresolvable });
  if (LOOSE_OPENING.test(bytes.toString('latin1'))) onUnresolvable(IN_BYTES);
  return undefined;
}

export function isEncodedSpan(segment: TextSegment): segment is EncodedSpan {
  return 'decoded' in segment;
}

/** Lists the references of every layer, in order. */
export function referencesIn({ segments }: ScannedText): readonly ReferenceMatch[] {
  if (segments.every((segment): segment is ReferenceMatch => !isEncodedSpan(segment))) return segments;
  return segments.flatMap((segment) => (isEncodedSpan(segment) ? referencesIn(segment.decoded) : [segment]));
}

interface Layer {
  /** How many encodings were undone to get here. */
  readonly depth: number;
  readonly onUnresolvable: UnresolvableListener;
}

/** Finds one kind of segment in a text. */
type SegmentFinder = (text: string, layer: Layer) => TextSegment[];

function scanLayer(text: string, layer: Layer): ScannedText {
  if (layer.depth > LIMITS.referenceDepth) {
    throw new SecretRefError('too-large', `a reference is encoded more than ${LIMITS.referenceDepth} times over`);
  }
  // JSON escapes come first, since such a reference also looks like one in clear.
  let segments: TextSegment[] = text.includes('\\') ? findJsonSpans(text, layer) : [];
  segments = fillGaps(text, segments, findReferences, layer);
  if (text.includes('%')) segments = fillGaps(text, segments, findPercentSpans, layer);
  return { text, segments: fillGaps(text, segments, findBase64Spans, layer) };
}

/** Adds what `find` finds in the text between the known segments. */
function fillGaps(text: string, known: TextSegment[], find: SegmentFinder, layer: Layer): TextSegment[] {
  const first = known[0];
  if (!first) return find(text, layer);
  if (first.start === 0 && first.end === text.length) return known;
  const segments: TextSegment[] = [];
  let gapStart = 0;
  for (let index = 0; index <= known.length; index++) {
    const next = known[index];
    const gapEnd = next?.start ?? text.length;
    if (gapEnd > gapStart) {
      for (const segment of find(text.slice(gapStart, gapEnd), layer)) segments.push(shifted(segment, gapStart));
    }
    if (next) segments.push(next);
    gapStart = next?.end ?? gapEnd;
  }
  return segments;
}

function shifted(segment: TextSegment, distance: number): TextSegment {
  return { ...segment, start: segment.start + distance, end: segment.end + distance };
}

/** Finds the JSON strings that have an escape inside a reference, which shows that the whole string was escaped. */
function findJsonSpans(text: string, layer: Layer): EncodedSpan[] {
  const escapedReferences = findReferences(text).filter(({ written }) => HAS_UNICODE_ESCAPE.test(written));
  const offsets = escapedReferences.map(({ start }) => start);
  for (const opening of text.matchAll(JSON_ESCAPED_OPENING)) offsets.push(opening.index);

  const spans: EncodedSpan[] = [];
  let searchedUpTo = 0;
  for (const offset of offsets.sort((a, b) => a - b)) {
    if (offset < searchedUpTo) continue;
    let start = offset;
    let end = offset;
    while (start > searchedUpTo && !endsJsonString(text, start - 1)) start--;
    while (end < text.length && !endsJsonString(text, end)) end++;
    const span = scanEscapedSpan('json', text, start, end, layer);
    if (span) spans.push(span);
    searchedUpTo = end;
  }
  return spans;
}

function endsJsonString(text: string, offset: number): boolean {
  if (text[offset] !== '"') return text[offset] === '\n';
  let backslashes = 0;
  while (text[offset - 1 - backslashes] === '\\') backslashes++;
  return backslashes % 2 === 0;
}

function findPercentSpans(text: string, layer: Layer): EncodedSpan[] {
  const spans: EncodedSpan[] = [];
  let searchedUpTo = 0;
  let opening = matchFrom(PERCENT_ENCODED_OPENING, text, 0);
  while (opening) {
    const { start, end } = findRun(PERCENT_ENCODED_CHARACTER, text, opening.index, searchedUpTo);
    const span = scanEscapedSpan('url', text, start, end, layer);
    if (span) spans.push(span);
    searchedUpTo = end;
    opening = matchFrom(PERCENT_ENCODED_OPENING, text, end);
  }
  if (LOOSE_OPENING.test(text.replace(PERCENT_ENCODED_OPENING, ''))) layer.onUnresolvable(PARTLY_PERCENT_ENCODED);
  return spans;
}

function scanEscapedSpan(
  encoding: 'url' | 'json',
  text: string,
  start: number,
  end: number,
  layer: Layer,
): EncodedSpan | undefined {
  const escaped = text.slice(start, end);
  const unescaped = undoEscapes(encoding, escaped);
  if (unescaped.text === escaped) return undefined;
  const decoded = scanLayer(unescaped.text, { ...layer, depth: layer.depth + 1 });
  if (decoded.segments.length === 0) return undefined;
  return { start, end, encoding, decoded, escapedOffsets: unescaped.escapedOffsets };
}

function findBase64Spans(text: string, layer: Layer): EncodedSpan[] {
  const spans: EncodedSpan[] = [];
  let searchedUpTo = 0;
  for (let marker = findBase64Marker(text, 0); marker !== -1; marker = findBase64Marker(text, searchedUpTo)) {
    const letters = findRun(BASE64_LETTER, text, marker, searchedUpTo);
    // Percent-encoding turns the `+`, `/` and `=` of base64 into escapes, which have to be undone first.
    const touchesPercentEscape = text[letters.start - 1] === '%' || text[letters.end] === '%';
    const run = touchesPercentEscape ? findRun(PERCENT_ENCODED_CHARACTER, text, marker, searchedUpTo) : letters;
    const span = touchesPercentEscape
      ? scanEscapedSpan('url', text, run.start, run.end, layer)
      : scanBase64Span(text, run.start, run.end, layer);
    if (span) spans.push(span);
    else if (touchesPercentEscape) reportIrregularBase64(text.slice(letters.start, letters.end), layer);
    searchedUpTo = span?.end ?? Math.max(run.end, letters.end);
  }
  return spans;
}

function scanBase64Span(text: string, lettersStart: number, lettersEnd: number, layer: Layer): EncodedSpan | undefined {
  // In a JSON string the first letters may be the rest of an escape such as `\n`.
  const escapeRest = text[lettersStart - 1] === '\\' ? matchFrom(/u[\da-fA-F]{4}|[nrt/]/y, text, lettersStart) : null;
  const start = lettersStart + (escapeRest?.[0].length ?? 0);
  const paddingLength = (4 - ((lettersEnd - start) % 4)) % 4;
  const end = lettersEnd + paddingLength;
  const base64 = text.slice(start, end);

  const mayGoOn = paddingLength === 0 && base64.length >= SHORTEST_WRAPPED_LINE;
  const isWrapped = mayGoOn && matchFrom(/\r?\n[ \t]*[A-Za-z0-9+/]{2,}={0,2}(?:\r?\n|$)/y, text, end) !== null;
  const isPadded = end <= text.length && base64.endsWith('='.repeat(paddingLength));
  const bytes = isPadded && !isWrapped ? decodeBase64(base64) : undefined;
  const content = bytes && textOrBytes(bytes);
  if (typeof content !== 'string') {
    const isAligned = bytes && LOOSE_OPENING.test(bytes.toString('latin1'));
    if (isAligned) layer.onUnresolvable(IN_BYTES);
    else reportIrregularBase64(base64, layer);
    return undefined;
  }
  const decoded = scanLayer(content, { ...layer, depth: layer.depth + 1 });
  return decoded.segments.length > 0 ? { start, end, encoding: 'base64', decoded } : undefined;
}

/** Reports letters that give a reference when they are decoded from some offset, though they are not base64 as a whole. */
function reportIrregularBase64(letters: string, { onUnresolvable }: Layer): void {
  const decodings = [0, 1, 2, 3].map((shift) => Buffer.from(letters.slice(shift), 'base64').toString('latin1'));
  if (decodings.some((decoding) => LOOSE_OPENING.test(decoding))) onUnresolvable(IN_IRREGULAR_BASE64);
}

/** Finds the longest stretch of such characters around `offset` that does not start before `earliestStart`. */
function findRun(
  character: RegExp,
  text: string,
  offset: number,
  earliestStart: number,
): { start: number; end: number } {
  let start = offset;
  let end = offset;
  while (start > earliestStart && character.test(text.charAt(start - 1))) start--;
  while (character.test(text.charAt(end))) end++;
  return { start, end };
}
