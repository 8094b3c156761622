import { createHash, type KeyObject } from 'node:crypto';
import { SecretRefError } from '../../core/errors.js';
import { parseGoBoolean } from '../../core/util/go-boolean.js';
import type { ValueMap } from '../../core/value.js';
import { canonicalFloat, canonicalTime, currentTimestamp } from '../document/scalars.js';
import { textSetting } from '../document/settings.js';
import type { SopsNode } from '../document/types.js';
import { forEachLeaf } from '../document/values.js';
import { decryptValue, encryptValue } from './cipher.js';

/** With `mac_only_encrypted`, sops hashes these bytes first, so that the setting cannot be switched unnoticed. */
const ONLY_ENCRYPTED_SEED = '8a3fd2ad54ce66527b1034f3d147be0b0b975b3bf44f72c6fdadec8176f27d69';

/** Throws unless the decrypted documents are what the metadata's MAC was made for. */
export function verifyMac(documents: readonly SopsNode[], metadata: ValueMap, dataKey: KeyObject): void {
  if (!textSetting(metadata, 'mac')) {
    throw new SecretRefError('invalid-input', 'it has no MAC, so its values cannot be trusted');
  }
  if (macMatches(documents, metadata, dataKey)) return;
  throw new SecretRefError(
    'invalid-input',
    'its MAC does not match: it was changed without sops, or merged as text; undo that edit, or if a line of an env file was deleted, finish that with `kubectl secretref unset -f FILE KEY`',
  );
}

export function macMatches(documents: readonly SopsNode[], metadata: ValueMap, dataKey: KeyObject): boolean {
  const expected = decryptMac(metadata, dataKey);
  if (expected === digestValues(documents, metadata)) return true;
  // Before 3.13.2, sops rounded the large integers of a JSON file.
  return expected === digestValues(documents, metadata, { roundIntegers: true });
}

/** The digest that the metadata holds. It is undefined if the MAC was not encrypted with this data key. */
export function decryptMac(metadata: ValueMap, dataKey: KeyObject): string | undefined {
  const modified = canonicalTime(textSetting(metadata, 'lastmodified') ?? '') ?? '';
  const inWholeSeconds = modified.replace(/\.\d+/, '');
  return decryptValue(textSetting(metadata, 'mac') ?? '', dataKey, inWholeSeconds)?.bytes.toString();
}

/** Sets `lastmodified`, and a `mac` over the values of the decrypted documents. */
export function signMetadata(metadata: ValueMap, documents: readonly SopsNode[], dataKey: KeyObject): void {
  storeMac(metadata, digestValues(documents, metadata), dataKey);
}

export function storeMac(metadata: ValueMap, digest: string, dataKey: KeyObject): void {
  const modified = currentTimestamp();
  metadata.set('lastmodified', modified);
  metadata.set('mac', encryptValue(digest, 'str', dataKey, modified));
}

function digestValues(documents: readonly SopsNode[], metadata: ValueMap, { roundIntegers = false } = {}): string {
  const onlyEncrypted = parseGoBoolean(textSetting(metadata, 'mac_only_encrypted') ?? '');
  const hash = createHash('sha512');
  if (onlyEncrypted) hash.update(ONLY_ENCRYPTED_SEED, 'hex');
  for (const document of documents) {
    forEachLeaf(document, ({ type, content, ciphertext }) => {
      const isEncrypted = ciphertext !== undefined;
      if (onlyEncrypted && !isEncrypted) return;
      const isRounded = roundIntegers && !isEncrypted && type === 'int';
      hash.update(isRounded ? canonicalFloat(Number(content)) : content);
    });
  }
  return hash.digest('hex').toUpperCase();
}
