import { getOrCreate } from '../../core/util/get-or-create.js';
import { parseYaml } from '../../yaml/parse.js';
import { YamlError } from '../../yaml/syntax-error.js';
import { effectivePairs, type Node, textAt } from '../../yaml/tree.js';
import type { Source, Span } from '../source.js';
import { hasContent, splitDocuments } from './documents.js';
import { type DocumentHeader, readBlockHeader, readJsonHeader } from './header.js';

/** A document or list item that can be parsed by itself, but need not be. */
export interface RawDocument extends Span {
  /** The text as it stands in the source, except that a list item has a space in place of its dash. */
  readonly text: string;
  readonly json: boolean;
  /** There is none if even the top-level keys can be told only by parsing. */
  readonly header: DocumentHeader | undefined;
}

const documentsBySource = new WeakMap<Source, RawDocument[]>();

/** Returns the documents of a source. They are found only once, since hosts look at them before a function does. */
export function rawDocumentsOf(source: Source): readonly RawDocument[] {
  return getOrCreate(documentsBySource, source, () => {
    const { json, documents } = splitDocuments(source.text);
    return documents.map((span) => rawDocumentAt(source.text, span, json));
  });
}

/** Returns the documents that hold more than markers and comments. A top-level JSON array is one document. */
export function nonEmptyDocumentsOf(source: Source): RawDocument[] {
  return rawDocumentsOf(source).filter((document) => hasContent(document.text));
}

export function rawDocumentAt(sourceText: string, { start, end }: Span, json: boolean): RawDocument {
  return toRawDocument(sourceText.slice(start, end), start, json);
}

export function toRawDocument(text: string, start: number, json: boolean): RawDocument {
  return { start, end: start + text.length, text, json, header: json ? readJsonHeader(text) : readBlockHeader(text) };
}

/** Parses a document. Returns undefined if it is empty, and throws a YamlError if it is not valid. */
export function parseRawDocument({ text, start }: Pick<RawDocument, 'text' | 'start'>): Node | undefined {
  // kubectl accepts a byte-order mark on each file of a joined stream. A line break in its place keeps the positions.
  const [root, second] = parseYaml(text.replace(/^(---[^\n]*\n)\uFEFF/, '$1\n'), start);
  if (second) throw new YamlError('not valid YAML: a second document starts without ---', second.start);
  return root;
}

/** Returns the header of a document that had to be parsed after all. */
export function headerOf(node: Node | undefined): DocumentHeader {
  const keys = node?.kind === 'map' ? [...effectivePairs(node).keys()] : [];
  return { apiVersion: textAt(node, 'apiVersion'), kind: textAt(node, 'kind'), keys };
}
