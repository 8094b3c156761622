import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { asBuffer, type ValueMap } from '../../core/value.js';
import { decodeText, type TextEncoding } from '../../yaml/encoding.js';
import { YamlError } from '../../yaml/syntax-error.js';
import { sopsNodeAt } from '../document/manifest.js';
import type { SopsFormat, SopsLayout, SopsMap } from '../document/types.js';
import { detectLayout, parseSopsText, unreadableFileError } from '../formats/index.js';
import { keyGroupsOf, keysMissingFrom, type MasterKey } from '../keys/master-key.js';
import { type EncryptedDocument, isSopsMetadata, locateEncryptedDocuments, macTextOf } from './encrypted-documents.js';

/** A file that SOPS has encrypted, wholly or in part, as it can be read without a key. */
export interface EncryptedFile {
  readonly text: string;
  readonly encoding: TextEncoding;
  readonly layout: SopsLayout;
  /** A file that sops wrote has one part. Manifests that were encrypted one by one, or joined, make several. */
  readonly parts: readonly EncryptedPart[];
  /** Whether it also has documents that are not encrypted. */
  readonly hasPlainContent: boolean;
}

/** The documents that share a data key and a MAC. */
export interface EncryptedPart {
  readonly metadata: ValueMap;
  readonly documents: readonly SopsMap[];
}

/** Manuals and source code quote SOPS files, and are not expected to parse as one. */
export const MAY_QUOTE_SOPS = /\.(?:md|mdx|rst|adoc|txt|html|go|py|[cm]?[jt]s|sh|patch|diff)$/i;

const DOTENV_METADATA = /^sops_(?:mac|lastmodified)=/m;
const INI_METADATA = /^\[sops\]\r?$/m;
const TOP_LEVEL_METADATA = /^sops:|^[ \t]*"sops":/m;
const ANY_METADATA = /\bsops["']?\s*:/;

/**
 * Reads a file whose format is told by its content, since names such as `secrets.enc` and `.env.prod` say nothing.
 * It returns undefined for a file that is not encrypted, and throws for one that seems to be but is damaged.
 */
export function parseEncryptedFile(path: string, content: Uint8Array): EncryptedFile | undefined {
  const decoded = decodeIfEncrypted(asBuffer(content));
  if (!decoded) return undefined;
  const { text } = decoded;
  const flatFormat = detectFlatFormat(text);
  if (!flatFormat && !ANY_METADATA.test(text)) return undefined;
  const single = parseSinglePart(text, flatFormat);
  if (!single) return parseMixedFile(decoded);
  const layout = isBinaryFile(path, single.layout, single.part)
    ? { ...single.layout, format: 'binary' as const }
    : single.layout;
  return { ...decoded, layout, parts: [single.part], hasPlainContent: false };
}

/** Every key that opens some part of the file, once. */
export function recipientsOfFile({ parts }: EncryptedFile): MasterKey[] {
  const listed = parts.flatMap(({ metadata }) => keyGroupsOf(metadata).groups.flat());
  return keysMissingFrom([], listed);
}

type DecodedText = Pick<EncryptedFile, 'text' | 'encoding'>;

function decodeIfEncrypted(content: Buffer): DecodedText | undefined {
  const mayBeUtf16 = content[0] === 0xff || content[0] === 0xfe;
  if (!mayBeUtf16 && !containsSopsCiphertext(content)) return undefined;
  try {
    const decoded = decodeText(content);
    return containsSopsCiphertext(decoded.text) ? decoded : undefined;
  } catch (error) {
    if (error instanceof YamlError) return undefined;
    throw error;
  }
}

function detectFlatFormat(text: string): SopsFormat | undefined {
  if (DOTENV_METADATA.test(text)) return 'dotenv';
  return INI_METADATA.test(text) ? 'ini' : undefined;
}

/** This is the quick way, for a file that is one encrypted document. */
function parseSinglePart(
  text: string,
  flatFormat: SopsFormat | undefined,
): { readonly layout: SopsLayout; readonly part: EncryptedPart } | undefined {
  const mayBeOneDocument = TOP_LEVEL_METADATA.test(text) && !/^---/m.test(text);
  if (!flatFormat && !mayBeOneDocument) return undefined;
  const { documents, metadata, layout } = parseSopsText(text, flatFormat ?? 'yaml');
  return metadata && isSopsMetadata(metadata) ? { layout, part: { metadata, documents } } : undefined;
}

function parseMixedFile(decoded: DecodedText): EncryptedFile | undefined {
  const { text } = decoded;
  try {
    const { encrypted, hasPlainContent } = locateEncryptedDocuments(text);
    if (encrypted.length === 0) return undefined;
    const layout = detectLayout(text, /^\s*\{\s*"/.test(text) ? 'json' : 'yaml');
    return { ...decoded, layout, parts: groupIntoParts(encrypted), hasPlainContent };
  } catch (error) {
    if (!(error instanceof YamlError)) throw error;
    // Text that merely mentions SOPS need not be YAML.
    if (!TOP_LEVEL_METADATA.test(text)) return undefined;
    throw unreadableFileError(error, text, 'yaml');
  }
}

export function groupIntoParts(encrypted: readonly EncryptedDocument[]): EncryptedPart[] {
  const parts = new Map<string, { metadata: ValueMap; documents: SopsMap[] }>();
  for (const { document, metadata } of encrypted) {
    getOrCreate(parts, macTextOf(metadata), () => ({ metadata, documents: [] })).documents.push(document);
  }
  return [...parts.values()];
}

/** sops keeps a file of any other format as JSON with the one key `data`. */
function isBinaryFile(path: string, { format }: SopsLayout, { documents: [document] }: EncryptedPart): boolean {
  if (format !== 'json' || path.endsWith('.json') || document?.entries.length !== 1) return false;
  return sopsNodeAt(document, ['data'])?.kind === 'leaf';
}
