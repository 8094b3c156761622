import { resolve } from 'node:path';
import { isDecryptedByOperator } from '../../core/sops-manifests.js';
import { asBuffer } from '../../core/value.js';
import { toJson } from '../../yaml/json.js';
import type { MapNode } from '../../yaml/tree.js';
import type { KeyAccess, SopsContext } from '../context.js';
import { unencryptedTextAt } from '../document/manifest.js';
import { EMPTY_SOPS_MAP, type SopsMap } from '../document/types.js';
import { sopsMapToValue, withValues } from '../document/values.js';
import { emitPlain } from '../formats/index.js';
import { emitYamlDocuments } from '../formats/yaml-emit.js';
import { openDataKey } from '../keys/open-data-key.js';
import { withFileNameInErrors } from '../open.js';
import { type EncryptedDocument, locateEncryptedDocuments, macTextOf } from './encrypted-documents.js';
import { type EncryptedFile, type EncryptedPart, groupIntoParts, parseEncryptedFile } from './encrypted-file.js';
import { decryptPart } from './open-part.js';
import { joinLinesLike, replaceSpans, type TextReplacement, textBeforeOnLine } from './text-edits.js';

export interface DecryptFileOptions {
  /** Set it if the content is not on the disk, so that `path` is only its name. */
  readonly isEmbedded?: boolean;
}

/**
 * The file as `sops decrypt` prints it, in its own format. A file that is not encrypted gives back `content` itself.
 * Plain documents among encrypted ones stay as they are, and so do resources that must reach the cluster encrypted.
 */
export function decryptFile(
  path: string,
  content: Uint8Array,
  context: SopsContext,
  { isEmbedded }: DecryptFileOptions = {},
): Promise<Uint8Array> {
  return withFileNameInErrors(path, async () => {
    const file = parseEncryptedFile(path, content);
    const documents = file?.parts.flatMap((part) => part.documents) ?? [];
    if (!file || documents.every(mustStayEncrypted)) return content;

    const access = { context, file: isEmbedded ? undefined : resolve(context.cwd, path) };
    const [part, ...otherParts] = file.parts;
    const isWhole = otherParts.length === 0 && !file.hasPlainContent && !documents.some(mustStayEncrypted);
    if (!part || !isWhole) return Buffer.from(await decryptInPlace(path, file, access));
    const decrypted = await openPart(path, part, access);
    const nonEmpty = decrypted.filter(({ entries }) => entries.length > 0);
    return asBuffer(emitPlain(nonEmpty.length > 0 ? nonEmpty : decrypted, file.layout.format));
  });
}

function mustStayEncrypted(document: SopsMap): boolean {
  if (isDecryptedByOperator(unencryptedTextAt(document, 'kind'))) return true;
  return unencryptedTextAt(document, 'metadata', 'annotations', 'secretref.dev/ignore') === 'true';
}

async function openPart(path: string, part: EncryptedPart, access: KeyAccess): Promise<readonly SopsMap[]> {
  const { documents, hasValidMac } = decryptPart(part, await openDataKey(part.metadata, access));
  if (!hasValidMac) {
    access.context.warn(
      `${path} was changed without sops, so its MAC does not match; each encrypted value is still the one written for its key`,
    );
  }
  return documents;
}

async function decryptInPlace(path: string, { text }: EncryptedFile, access: KeyAccess): Promise<string> {
  const { encrypted } = locateEncryptedDocuments(text);
  const replacements: TextReplacement[] = [];
  for (const part of groupIntoParts(encrypted)) {
    if (part.documents.every(mustStayEncrypted)) continue;
    const decrypted = await openPart(path, part, access);
    const isInPart = ({ metadata }: EncryptedDocument): boolean => macTextOf(metadata) === macTextOf(part.metadata);
    for (const [index, { root, document }] of encrypted.filter(isInPart).entries()) {
      const plain = decrypted[index];
      if (!plain || mustStayEncrypted(document)) continue;
      replacements.push({ start: root.start, end: root.end, text: emitAt(root, plain, text) });
    }
  }
  return replaceSpans(text, replacements);
}

/** Prints a document to stand where `root` does. Comments are left out, since those above it stay in the text. */
function emitAt(root: MapNode, document: SopsMap, text: string): string {
  const value = sopsMapToValue(document);
  if (root.flow) return toJson(value);
  const yaml = emitYamlDocuments([withValues(EMPTY_SOPS_MAP, value)]);
  // The line break after the last value is already in the text.
  const lines = yaml.slice(0, -1).split('\n');
  return joinLinesLike(text, lines, ' '.repeat(textBeforeOnLine(text, root.start).length));
}
