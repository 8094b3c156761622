import type { KeyObject } from 'node:crypto';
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
import { isSameKeyGroups, type KeyGroups, keyGroupsOf, keysMissingFrom } from '../keys/master-key.js';
import { type UnlockedDataKey, unlockDataKey } from '../keys/open-data-key.js';
import { addMasterKeys, replaceDataKey } from '../keys/wrap-data-key.js';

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
  access: KeyAccess,
): Promise<PartToRekey[]> {
  const opened: PartToRekey[] = [];
  for (const [index, part] of file.parts.entries()) {
    const current = keyGroupsOf(part.metadata);
    const wanted = change(current);
    if (isSameKeyGroups(current, wanted)) continue;
    const unlocked = await unlockDataKey(part.metadata, access);
    opened.push({ ...unlocked, ...decryptPart(part, unlocked.dataKey), index, part, current, wanted });
  }
  return opened;
}

/** Whoever loses a place may have kept the data key. Key groups hold shares, which cannot be added to either. */
export function needsNewDataKey({ current, wanted }: Pick<PartToRekey, 'current' | 'wanted'>): boolean {
  if (current.groups.length > 1 || wanted.groups.length > 1) return true;
  return keysMissingFrom(wanted.groups.flat(), current.groups.flat()).length > 0;
}

/** The file for its new keys. Only its metadata changes, and with a new data key each piece of ciphertext. */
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
    const { dataKey, metadata } = needsNewDataKey(opened)
      ? await rotateDataKey(opened, newCiphertexts, access)
      : await addRecipients(opened, access);
    metadataByMac.set(macTextOf(opened.part.metadata), metadata);
    expected.set(opened.index, { ...opened, dataKey, keyGroups: opened.wanted });
  }

  const reencrypted = file.text.replace(/ENC\[AES256_GCM,[^\]\n]*\]/g, (old) => newCiphertexts.get(old) ?? old);
  const content = encodeText(replaceMetadata(reencrypted, file.layout, metadataByMac), file.encoding);
  const written = parseEncryptedFile(path, content);
  for (const [index, part] of expected) requireReadsBack(written?.parts[index], part);
  return content;
}

interface NewKeys {
  readonly dataKey: KeyObject;
  readonly metadata: ValueMap;
}

async function addRecipients({ part, current, wanted, dataKey }: PartToRekey, access: KeyAccess): Promise<NewKeys> {
  const added = keysMissingFrom(current.groups.flat(), wanted.groups.flat());
  return { dataKey, metadata: await addMasterKeys(part.metadata, added, dataKey, access) };
}

async function rotateDataKey(
  opened: PartToRekey,
  newCiphertexts: Map<string, string>,
  access: KeyAccess,
): Promise<NewKeys> {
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
