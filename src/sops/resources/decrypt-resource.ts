import type { KeyObject } from 'node:crypto';
import { containsSopsCiphertext, isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { Literal, textOrBytes, type Value, type ValueMap } from '../../core/value.js';
import { flattenValue } from '../../yaml/json.js';
import type { MapNode, ScalarNode } from '../../yaml/tree.js';
import type { KeyAccess } from '../context.js';
import { decryptedLeaf } from '../document/scalars.js';
import { forEachLeaf, leafToValue } from '../document/values.js';
import { additionalDataFor, decryptValue } from '../encryption/cipher.js';
import { type EncryptedPart, parseEncryptedFile } from '../files/encrypted-file.js';
import { escapeDotenvValue, metadataOfDotenvKeys } from '../formats/dotenv.js';
import { openDataKey, openEveryDataKey } from '../keys/open-data-key.js';
import { withFileNameInErrors } from '../open.js';
import { resourceMetadata, walkResource } from './walk.js';

/*
 * These functions check no MAC, since kustomize and kpt change what it covers. Each value is authenticated with its
 * path. One that does not decrypt is left out of the result.
 */

interface EncryptedValue {
  readonly ciphertext: string;
  readonly path: readonly string[];
}

/** A file that went into a build. */
export interface BuildFile {
  readonly name: string;
  readonly realPath?: string;
  readonly text: string;
}

/** The plaintext of each encrypted value of a Kubernetes resource. A list item that is a comment gives a null. */
export function decryptResource(
  root: MapNode,
  access: KeyAccess,
  builtFrom: readonly BuildFile[] = [],
): Promise<Map<ScalarNode, Value>> {
  const encrypted = new Map<ScalarNode, EncryptedValue>();
  walkResource(root, (node, path) => {
    if (node.kind === 'scalar' && isSopsCiphertext(node.text)) encrypted.set(node, { ciphertext: node.text, path });
  });
  return decryptValues(encrypted, resourceMetadata(root) ?? new Map(), access, builtFrom);
}

/**
 * Decrypts the keys that a kustomize generator has read from an encrypted env file, which include its `sops_` keys.
 * Each value is what the generator would have read from the decrypted file.
 */
export async function decryptEnvKeys(
  keys: ReadonlyMap<string, string>,
  access: KeyAccess,
  builtFrom: readonly BuildFile[] = [],
): Promise<Map<string, string | Uint8Array>> {
  const encrypted = new Map<string, EncryptedValue>();
  for (const [key, text] of keys) {
    if (key !== 'sops_mac' && isSopsCiphertext(text)) encrypted.set(key, { ciphertext: text, path: [key] });
  }
  const plaintexts = await decryptValues(encrypted, metadataOfDotenvKeys(keys) ?? new Map(), access, builtFrom);
  return new Map([...plaintexts].map(([key, value]) => [key, asGeneratorReadsIt(value)]));
}

/** A generator takes `\n` literally, and a final carriage return for part of the line end. */
function asGeneratorReadsIt(value: Value): string | Uint8Array {
  const line = escapeDotenvValue(flattenValue(value));
  return textOrBytes(line.at(-1) === 0x0d ? line.subarray(0, -1) : line);
}

async function decryptValues<Place>(
  encrypted: ReadonlyMap<Place, EncryptedValue>,
  metadata: ValueMap,
  access: KeyAccess,
  builtFrom: readonly BuildFile[],
): Promise<Map<Place, Value>> {
  const plaintexts = new Map<Place, Value>();
  const decryptWith = (dataKey: KeyObject): void => {
    for (const [place, value] of encrypted) {
      const plaintext = plaintexts.get(place) ?? decryptOne(value, dataKey);
      if (plaintext !== undefined) plaintexts.set(place, plaintext);
    }
  };
  // Where kustomize merges two files, the metadata of one replaces that of the other.
  const ciphertexts = [...encrypted.values()].map(({ ciphertext }) => ciphertext);
  const encryptedFiles = builtFrom.filter(({ text }) => containsSopsCiphertext(text));
  const origins = encryptedFiles.filter(({ text }) => ciphertexts.some((ciphertext) => text.includes(ciphertext)));
  for (const origin of origins)
    for (const dataKey of await openDataKeysOf(origin, ciphertexts, access)) decryptWith(dataKey);
  if (origins.length > 0 && plaintexts.size === encrypted.size) return plaintexts;

  decryptWith(await openDataKey(metadata, access));
  if (plaintexts.size === encrypted.size) return plaintexts;
  for (const dataKey of await openEveryDataKey(metadata, access)) decryptWith(dataKey);
  return plaintexts;
}

/** A file may have further parts, for other recipients, which are left shut. */
function openDataKeysOf(
  { name, realPath, text }: BuildFile,
  ciphertexts: readonly string[],
  access: KeyAccess,
): Promise<KeyObject[]> {
  return withFileNameInErrors(name, async () => {
    const parts = parseEncryptedFile(name, Buffer.from(text))?.parts ?? [];
    const holders = parts.filter((part) => holdsAny(part, ciphertexts));
    return Promise.all(holders.map(({ metadata }) => openDataKey(metadata, { ...access, file: realPath })));
  });
}

function holdsAny({ documents }: EncryptedPart, ciphertexts: readonly string[]): boolean {
  const contents = new Set<string | Uint8Array>();
  for (const document of documents) forEachLeaf(document, ({ content }) => contents.add(content));
  return ciphertexts.some((ciphertext) => contents.has(ciphertext));
}

function decryptOne({ ciphertext, path }: EncryptedValue, dataKey: KeyObject): Value | undefined {
  const decrypted = decryptValue(ciphertext, dataKey, additionalDataFor(path));
  if (decrypted?.type === 'comment') return new Literal('null', '');
  const leaf = decrypted && decryptedLeaf(decrypted.type, decrypted.bytes);
  return leaf && leafToValue(leaf);
}
