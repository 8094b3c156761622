import { SecretRefError } from '../../core/errors.js';
import { formatSize, LIMITS } from '../../core/limits.js';
import { showSignOfLife } from '../../core/progress.js';
import { asBuffer, textOrBytes, type ValueMap } from '../../core/value.js';
import { withoutByteOrderMark } from '../../yaml/encoding.js';
import { lineNumberAt, YamlError } from '../../yaml/syntax-error.js';
import {
  EMPTY_SOPS_MAP,
  METADATA_KEY,
  type SopsEntry,
  type SopsFile,
  type SopsFormat,
  type SopsLayout,
  type SopsMap,
} from '../document/types.js';
import { sopsMapToValue, valueToSopsNode, withValues } from '../document/values.js';
import { DOTENV_METADATA_PREFIX, emitDotenv, parseDotenv } from './dotenv.js';
import { flattenMetadata } from './flat-metadata.js';
import { emitIni } from './ini-emit.js';
import { parseIni } from './ini-parse.js';
import { emitJsonDocument, parseJsonDocument } from './json.js';
import { emitYamlDocuments } from './yaml-emit.js';
import { parseYamlDocuments } from './yaml-parse.js';

export const SOPS_FORMATS: readonly SopsFormat[] = ['yaml', 'json', 'dotenv', 'ini', 'binary'];

const JSON_INDENT = /\n([ \t]+)"/;
const YAML_INDENT = /^sops:\r?\n( {2,9})\w/m;

export function formatOfPath(path: string): SopsFormat {
  if (path.endsWith('.yaml') || path.endsWith('.yml')) return 'yaml';
  if (path.endsWith('.json')) return 'json';
  if (path.endsWith('.env')) return 'dotenv';
  return path.endsWith('.ini') ? 'ini' : 'binary';
}

export function parseSopsFile(content: Uint8Array, format: SopsFormat): SopsFile {
  const text = textOrBytes(withoutByteOrderMark(asBuffer(content)));
  if (typeof text !== 'string') throw new SecretRefError('invalid-input', 'it is not UTF-8 text');
  return parseSopsText(text, format);
}

export function parseSopsText(text: string, format: SopsFormat): SopsFile {
  showSignOfLife();
  try {
    if (format === 'dotenv') return parseDotenv(text);
    return format === 'ini' ? parseIni(text) : parseStructured(text, format);
  } catch (error) {
    if (!(error instanceof YamlError)) throw error;
    throw unreadableFileError(error, text, format);
  }
}

/** Whether git has left a conflict in the text. */
export function hasConflictMarkers(text: string): boolean {
  return text.includes('<<<<<<< ') && /^<{7} /m.test(text) && /^>{7} /m.test(text);
}

export function unreadableFileError(error: YamlError, text: string, format: SopsFormat): SecretRefError {
  if (hasConflictMarkers(text)) return mergeConflictError();
  const hint = format === 'binary' ? '; unless it is a binary file, add a fragment or format=yaml|dotenv|ini' : '';
  return new SecretRefError(error.code, `line ${lineNumberAt(text, error.offset)}: ${error.message}${hint}`);
}

function mergeConflictError(): SecretRefError {
  return new SecretRefError('invalid-input', 'it holds a merge conflict; run `kubectl secretref merge`');
}

function parseStructured(text: string, format: SopsFormat): SopsFile {
  // JSON is YAML too, and a file that holds it is written as JSON again.
  const json = format === 'yaml' ? parseIfJson(text) : parseJsonDocument(text);
  const documents = json ? [json] : parseYamlDocuments(text);
  const metadata = documents[0]?.entries.find(isMetadata)?.value;

  return {
    documents: documents.map(withoutMetadata),
    metadata: metadata?.kind === 'map' ? sopsMapToValue(metadata) : undefined,
    layout: detectLayout(text, json ? 'json' : 'yaml'),
  };
}

export function detectLayout(text: string, format: 'yaml' | 'json'): SopsLayout {
  const indentPattern = format === 'json' ? JSON_INDENT : YAML_INDENT;
  return { format, indent: indentPattern.exec(text)?.[1], crlf: text.includes('\r\n') };
}

export function withoutMetadata({ entries }: SopsMap): SopsMap {
  return { kind: 'map', entries: entries.filter((entry) => !isMetadata(entry)) };
}

function parseIfJson(text: string): SopsMap | undefined {
  // Making the error for a YAML file would take longer than parsing it.
  if (!text.trimStart().startsWith('{')) return undefined;
  try {
    return parseJsonDocument(text);
  } catch {
    return undefined;
  }
}

function isMetadata(entry: SopsMap['entries'][number]): entry is SopsEntry {
  return entry.kind === 'entry' && entry.key === METADATA_KEY;
}

/** Prints decrypted documents as `sops decrypt` does. */
export function emitPlain(documents: readonly SopsMap[], format: SopsFormat): string | Uint8Array {
  const [first = EMPTY_SOPS_MAP] = documents;
  if (format === 'yaml') return emitYamlDocuments(documents);
  if (format === 'json') return emitJsonDocument(first);
  if (format === 'dotenv') return emitDotenv(first);
  if (format === 'ini') return emitIni(first);
  const data = sopsMapToValue(first).get('data');
  if (typeof data === 'string' || data instanceof Uint8Array) return data;
  throw new SecretRefError('invalid-input', 'it is not a binary SOPS file; add a fragment or format=json');
}

/** Prints encrypted documents, each with the metadata at its end. It throws if the text could not be read again. */
export function emitEncrypted(file: SopsFile): string {
  const text = emitWithMetadata(file);
  requireWithinSize(Buffer.byteLength(text));
  try {
    // Only the parser knows how deep and how long a text of this shape may be.
    parseSopsText(text, file.layout.format);
  } catch (error) {
    if (!(error instanceof SecretRefError)) throw error;
    const cause = error.message.replace(/^line \d+: /, '');
    throw new SecretRefError(error.code, `not written, because it could not be read again: ${cause}`);
  }
  return text;
}

export function requireWithinSize(bytes: number): void {
  if (bytes <= LIMITS.documentBytes) return;
  throw new SecretRefError(
    'too-large',
    `it would grow beyond ${formatSize(LIMITS.documentBytes)}; ` +
      "spread the values over several files, as --to 'sops://secrets/{namespace}/{name}.enc' does",
  );
}

function emitWithMetadata({ documents, metadata = new Map(), layout }: SopsFile): string {
  if (layout.format === 'dotenv' || layout.format === 'ini') {
    const separator = layout.format === 'ini' ? '\n' : '';
    return String(emitPlain(documents, layout.format)) + separator + emitFlatMetadata(metadata, layout);
  }
  const metadataEntry: SopsEntry = { kind: 'entry', key: METADATA_KEY, value: valueToSopsNode(metadata) };
  const withMetadata = documents.map(({ entries }): SopsMap => ({ kind: 'map', entries: [...entries, metadataEntry] }));
  const text = emitStructured(withMetadata, layout);
  return layout.crlf ? text.replaceAll('\n', '\r\n') : text;
}

function emitStructured(documents: readonly SopsMap[], { format, indent }: SopsLayout): string {
  if (format === 'yaml') return emitYamlDocuments(documents, indent?.length);
  return emitJsonDocument(documents[0] ?? EMPTY_SOPS_MAP, indent);
}

/** Prints the lines that hold the metadata of a dotenv or INI file. */
export function emitFlatMetadata(metadata: ValueMap, { format, hasMultilineMetadata }: SopsLayout): string {
  const settings: ValueMap = new Map();
  for (const [name, text] of flattenMetadata(metadata)) {
    if (format === 'dotenv') settings.set(DOTENV_METADATA_PREFIX + name, text);
    else settings.set(name, hasMultilineMetadata ? text : text.replaceAll('\n', '\\n'));
  }
  const document = withValues(EMPTY_SOPS_MAP, format === 'dotenv' ? settings : new Map([[METADATA_KEY, settings]]));
  return String(emitPlain([document], format));
}
