import { SecretRefError } from '../../core/errors.js';
import { nestedReferences, type ReferenceMatch, unnestedUri } from '../../reference/find.js';
import { findBase64Marker, hasReferenceMarker } from '../../reference/markers.js';
import { toReference } from '../../reference/match.js';
import type { Reference } from '../../reference/reference.js';
import { isEncodedSpan, type ScannedText, scanText } from '../../reference/scan-text.js';
import { findStrayDelimiter } from '../../reference/swallowed-text.js';
import { type ReferencePattern, readReferencePattern, TEMPLATE_FIELD } from './reference-pattern.js';

/** Something in a text that is a reference, or may become one. It has a reference, a pattern or both. */
export interface TextMention {
  readonly offset: number;
  readonly reference?: Reference;
  readonly pattern?: ReferencePattern;
}

/** Matches a `ref+` that is too short to be a reference, or whose scheme is filled in. */
const UNFINISHED_OPENING = /ref\+(?:[\w.-]+:\/\/|[\w.-]*(?:\{[{%]|\$|%[sv]|<%))/g;
/** Matches one line of base64 of either alphabet, and captures a line break before it. */
const BASE64_LINE = /(\r?\n[ \t]*|\\n)?([\w+/-]+)/g;
const SHORTEST_BASE64 = 16;
const BASE64_LINE_BREAKS = /\r?\n[ \t]*|\\n/g;
/** Matches a line break after 40 letters of base64 and before more. Looking back from the break is much the faster way. */
const WRAPPED_BASE64 = /(?:\n(?<=[\w+/-]{40}\r?\n)[ \t]*|\\n(?<=[\w+/-]{40}\\n))[\w+/-]/;
const DEEPEST_BASE64 = 4;
const ANYTHING: ReferencePattern = { pieces: [''] };

/**
 * Finds whatever may read a stored value, in text of any kind. It finds more than hydrate would resolve, since another
 * program may first decode or complete the text. `isWholeString` says that no quote or bracket stands around the text.
 */
export function findMentions(text: string, isWholeString: boolean, depth = 0): TextMention[] {
  if (!mayHoldMentions(text)) return [];
  try {
    const scanned = scanText(text);
    return [...mentionsInLayer(scanned, isWholeString), ...mentionsInLooseBase64(scanned, depth)];
  } catch (error) {
    if (!(error instanceof SecretRefError)) throw error;
    // It is nested too deeply to be read.
    return [{ offset: 0, pattern: ANYTHING }];
  }
}

/** A line break in base64 may split a marker. Long names look like base64 too, so the lines are joined to tell. */
function mayHoldMentions(text: string): boolean {
  if (hasReferenceMarker(text)) return true;
  return WRAPPED_BASE64.test(text) && hasReferenceMarker(text.replace(BASE64_LINE_BREAKS, ''));
}

function mentionsInLayer({ text, segments }: ScannedText, isWholeString: boolean): TextMention[] {
  const mentions = segments.flatMap((segment) =>
    isEncodedSpan(segment)
      ? movedTo(segment.start, mentionsInLayer(segment.decoded, true))
      : mentionsOfMatch(segment, text, isWholeString),
  );
  let searchedFrom = 0;
  for (const { start, end } of [...segments, { start: text.length, end: text.length }]) {
    const gap = text.slice(searchedFrom, start);
    for (const { index } of gap.includes('ref+') ? gap.matchAll(UNFINISHED_OPENING) : []) {
      const offset = searchedFrom + index;
      mentions.push({ offset, pattern: readReferencePattern(text.slice(offset + 'ref+'.length)) });
    }
    searchedFrom = end;
  }
  return mentions;
}

function mentionsOfMatch(match: ReferenceMatch, text: string, isWholeString: boolean): TextMention[] {
  const { start: offset, prefix, parts } = match;
  const uri = unnestedUri(match);
  if (uri === undefined) {
    const pattern = readReferencePattern(parts.map((part) => (typeof part === 'string' ? part : '{}')).join(''));
    const nested = nestedReferences(match).flatMap((inner) => findMentions(inner.written, true));
    return [{ offset, pattern }, ...movedTo(offset, nested)];
  }
  const readPattern = (): ReferencePattern => readReferencePattern(text.slice(offset + prefix.length + 1));
  if (TEMPLATE_FIELD.test(uri)) return [{ offset, pattern: readPattern() }];
  const reference = parseIfValid(match, isWholeString ? uri : withoutSurroundingSigns(uri));
  const mayBeCompleted = reference === undefined || isInTemplateAction(text, offset) || endsInOpenFragment(uri);
  return [{ offset, reference, pattern: mayBeCompleted ? readPattern() : undefined }];
}

function endsInOpenFragment(uri: string): boolean {
  return uri.includes('#') && /[/_.-]$/.test(uri);
}

function withoutSurroundingSigns(uri: string): string {
  const stray = findStrayDelimiter(uri);
  return (stray === -1 ? uri : uri.slice(0, stray)).replace(/(?:\\n.*|[.,;:])$/s, '');
}

function parseIfValid(match: ReferenceMatch, uri: string): Reference | undefined {
  try {
    return toReference(match, uri);
  } catch (error) {
    if (error instanceof SecretRefError) return undefined;
    throw error;
  }
}

/** Inside `{{ }}` a string may be joined to another, as in `{{ print "ref+sops://db.enc#/user" $number }}`. */
function isInTemplateAction(text: string, offset: number): boolean {
  const before = text.slice(Math.max(0, offset - 200), offset);
  return before.lastIndexOf('{{') > before.lastIndexOf('}}');
}

/** Searches the base64 that hydrate would not decode, such as that which `base64` breaks into lines. */
function mentionsInLooseBase64({ text, segments }: ScannedText, depth: number): TextMention[] {
  if (depth >= DEEPEST_BASE64) return [];
  // One search of the whole text spares nearly every file the search of each run of letters.
  if (findBase64Marker(text.replace(BASE64_LINE_BREAKS, ''), 0) === -1) return [];
  const decodedEnds = new Map(segments.filter(isEncodedSpan).map(({ start, end }) => [start, end]));
  return findBase64Runs(text).flatMap(({ start, end, lines }) => {
    if ((decodedEnds.get(start) ?? 0) >= end) return [];
    if (findBase64Marker(lines.join(''), 0) === -1) return [];
    // The last line may be a word that only follows the base64.
    const readings = [lines.join(''), lines.slice(0, -1).join('')];
    const decodings = readings.flatMap((letters) => [0, 1, 2, 3].map((shift) => decodePrintable(letters.slice(shift))));
    const mentions = decodings.flatMap((decoded) => findMentions(decoded, false, depth + 1));
    return movedTo(start, mentions);
  });
}

interface Base64Run {
  readonly start: number;
  end: number;
  readonly lines: string[];
}

/** One pattern with a count or a repeated group would do, but it overflows the stack on a few MiB of base64. */
function findBase64Runs(text: string): Base64Run[] {
  const runs: Base64Run[] = [];
  for (const { 0: written, 1: lineBreak, 2: line = '', index } of text.matchAll(BASE64_LINE)) {
    const [last, end] = [runs.at(-1), index + written.length];
    if (lineBreak && last?.end === index) {
      last.end = end;
      last.lines.push(line);
    } else if (line.length >= SHORTEST_BASE64) runs.push({ start: end - line.length, end, lines: [line] });
  }
  return runs;
}

function decodePrintable(letters: string): string {
  const bytes = Buffer.from(letters, 'base64');
  // Long base64 is mostly an image, which has a marker by chance and nothing behind it. Cleaning that up takes seconds.
  if (!mayHoldMentions(bytes.toString('latin1'))) return '';
  return bytes.toString().replace(/[\x00-\x08\x0e-\x1f\x7f\ufffd]+/g, ' ');
}

function movedTo(offset: number, mentions: readonly TextMention[]): TextMention[] {
  return mentions.map((mention) => ({ ...mention, offset }));
}
