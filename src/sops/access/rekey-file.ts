import { SecretRefError } from '../../core/errors.js';
import type { ValueMap } from '../../core/value.js';
import { encodeText } from '../../yaml/encoding.js';
import type { KeyAccess } from '../context.js';
import { withNewCiphertext } from '../encryption/encrypt.js';
import { decryptMac, storeMac } from '../encryption/mac.js';
import { macTextOf } from '../files/encrypted-documents.js';
import { type EncryptedFile, type EncryptedPart, parseEncryptedFile } from '../files/encrypted-file.js';
import { type DecryptedPart, decryptPart } from '../files/open-part.js';
import { type ExpectedPart, requireReadsBack } from '../files/read-back.js';
import { replaceMetadata } from '../files/replace-metadata.js';
import { requireWithinSize } from '../formats/index.js';
import { isSameKeyGroups, type KeyGroups, keyGroupsOf } from '../keys/master-key.js';
import { type UnlockedDataKey, unlockDataKey } from '../keys/open-data-key.js';
import { type NewDataKey, replaceDataKey } from '../keys/wrap-data-key.js';

/** Gives the keys that are to open a part, from those that do now. */
export type KeyGroupsChange = (current: KeyGroups) => KeyGroups;

/** A part whose keys have to change, opened. */
export interface PartToRekey extends DecryptedPart, UnlockedDataKey {
  readonly index: number;
  readonly part: EncryptedPart;
  readonly current: KeyGroups;
  readonly wanted: KeyGroups;
}

/** Opens the parts that the change concerns. It sends nothing to a new key, so it may come before a question. */
export async function openPartsToRekey(
  file: EncryptedFile,
  change: KeyGroupsChange,
  /** The parts that need a new data key even if their readers stay. */
  alsoRenewed: ReadonlyMap<EncryptedPart, unknown> | undefined,
  access: KeyAccess,
): Promise<PartToRekey[]> {
  const opened: PartToRekey[] = [];
  for (const [index, part] of file.parts.entries()) {
    const current = keyGroupsOf(part.metadata);
    const wanted = change(current);
    if (isSameKeyGroups(current, wanted) && !alsoRenewed?.has(part)) continue;
    const unlocked = await unlockDataKey(part.metadata, access);
    opened.push({ ...unlocked, ...decryptPart(part, unlocked.dataKey), index, part, current, wanted });
  }
  return opened;
}

/**
 * The file for its new keys, in which only the metadata and the ciphertext change. A key that is added gets a new data
 * key too, or it would open the file's past and its copies, and a revert could not shut it out.
 */
export async function rekeyFile(
  path: string,
  file: EncryptedFile,
  parts: readonly PartToRekey[],
  access: KeyAccess,
): Promise<Buffer> {
  const newCiphertexts = new Map<string, string>();
  const metadataByMac = new Map<string, ValueMap>();
  const expected = new Map<number, ExpectedPart>();
  for (const opened of parts) {
    const { dataKey, metadata } = await rotateDataKey(opened, newCiphertexts, access);
    metadataByMac.set(macTextOf(opened.part.metadata), metadata);
    expected.set(opened.index, { ...opened, dataKey, keyGroups: opened.wanted });
  }

  const reencrypted = file.text.replace(/ENC\[AES256_GCM,[^\]\n]*\]/g, (old) => newCiphertexts.get(old) ?? old);
  const content = encodeText(replaceMetadata(reencrypted, file.layout, metadataByMac), file.encoding);
  requireWithinSize(content.length);
  const written = parseEncryptedFile(path, content);
  for (const [index, part] of expected) requireReadsBack(written?.parts[index], part);
  return content;
}

async function rotateDataKey(
  opened: PartToRekey,
  newCiphertexts: Map<string, string>,
  access: KeyAccess,
): Promise<NewDataKey> {
  // The old digest is carried over, so that a manifest which was changed by hand is not vouched for here.
  const digest = decryptMac(opened.part.metadata, opened.dataKey);
  if (digest === undefined) {
    throw new SecretRefError('invalid-input', 'its MAC does not decrypt; restore the file from version control');
  }
  const { dataKey, metadata } = await replaceDataKey(opened.part.metadata, opened.wanted, access);
  storeMac(metadata, digest, dataKey);
  for (const document of opened.documents) {
    withNewCiphertext(document, dataKey, (old, replacement) => newCiphertexts.set(old, replacement));
  }
  return { dataKey, metadata };
}
