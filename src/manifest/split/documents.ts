import { matchFrom } from '../../core/util/match-from.js';
import { nextLine } from '../edit/lines.js';
import { addSpan, type Span } from '../source.js';
import { splitJson } from './json-spans.js';

/** Where the documents of a text are. */
export interface DocumentLayout {
  /** Whether the text is nothing but JSON objects and arrays. */
  readonly json: boolean;
  /** In YAML the documents cover the whole text, and each holds its own `---` and `...` lines. */
  readonly documents: readonly Span[];
}

const DOCUMENT_MARKER = /(?:^|\n)(---|\.\.\.)(?=[ \t\r\n]|$)/g;
/** Matches the start of a line that is not blank, a comment, a directive or a bare marker. */
const CONTENT_LINE = /(?:^|\n)(?:(?:---|\.\.\.)[ \t]+|(?!(?:---|\.\.\.)(?:[ \t\r\n]|$)|%)[ \t]*)[^ \t\r\n#]/;

/** Finds the documents without parsing them: in YAML, a marker in the first column ends a document wherever it stands. */
export function splitDocuments(text: string): DocumentLayout {
  const jsonValues = splitJson(text);
  if (jsonValues) return { json: true, documents: jsonValues };

  const documents: Span[] = [];
  let start = 0;
  let searchFrom = 0;
  for (let match = matchFrom(DOCUMENT_MARKER, text, 0); match; match = matchFrom(DOCUMENT_MARKER, text, searchFrom)) {
    searchFrom = DOCUMENT_MARKER.lastIndex;
    const markerStart = match.index + match[0].length - '---'.length;
    const opensDocument = match[1] === '---';
    const end = opensDocument ? markerStart : nextLine(text, markerStart);
    if (end <= start) continue;
    if (opensDocument && isPrologue(text.slice(start, end))) continue;
    addSpan(documents, { start, end });
    start = end;
  }
  if (start < text.length) documents.push({ start, end: text.length });
  return { json: false, documents };
}

/** Whether a document holds more than markers and comments. */
export function hasContent(text: string): boolean {
  return CONTENT_LINE.test(text);
}

/** Whether the text holds only directives such as `%YAML`, which belong to the document that follows them. */
function isPrologue(text: string): boolean {
  return !text.startsWith('---') && !hasContent(text) && /(?:^|\n)%/.test(text);
}
