import type { KeyObject } from 'node:crypto';
import { SecretRefError } from '../../core/errors.js';
import { formatNames } from '../../core/util/format-names.js';
import type { ValueMap } from '../../core/value.js';
import type { KeyAccess } from '../context.js';
import { shownPath } from '../context.js';
import type { SopsMap } from '../document/types.js';
import { withNewCiphertext } from '../encryption/encrypt.js';
import { type EncryptionSettings, requestedKeys } from '../keys/choose.js';
import { type KeyGroups, keyGroupsOf, keysMissingFrom, printRecipient } from '../keys/master-key.js';
import { isOwnDataKey } from '../keys/own-data-key.js';
import { replaceDataKey, severalKeyGroupsError } from '../keys/wrap-data-key.js';
import { SopsConfigFinder } from '../rules/config-finder.js';

/** Decrypted documents, with the data key and the metadata that their ciphertext belongs to. */
export interface KeyedDocuments {
  readonly documents: readonly SopsMap[];
  readonly metadata: ValueMap;
  readonly dataKey: KeyObject;
}

/**
 * The gate before any change to the values of the file at `access.file`. It throws if someone could read the result
 * whom the file's rule does not name. Write with what it returns, and sign that: the metadata is a copy, and the data
 * key is a new one, with new ciphertext in the documents, unless the old one is known to these readers alone.
 */
export async function prepareWrite<File extends KeyedDocuments>(
  file: File,
  access: KeyAccess,
  encryption: EncryptionSettings = { recipients: [] },
): Promise<File> {
  const readers = withRequestedKeys(keyGroupsOf(file.metadata), encryption);
  requireNamedReaders(readers, access);
  if (isOwnDataKey(file.dataKey, readers, access.file)) return { ...file, metadata: new Map(file.metadata) };
  return renewDataKey(file, readers, access);
}

/** The same documents under a new data key for these readers. It asks no rule, and the MAC has yet to be replaced. */
export async function renewDataKey<File extends KeyedDocuments>(
  file: File,
  readers: KeyGroups,
  access: KeyAccess,
): Promise<File> {
  const { dataKey, metadata } = await replaceDataKey(file.metadata, readers, access);
  return { ...file, dataKey, metadata, documents: file.documents.map((each) => withNewCiphertext(each, dataKey)) };
}

/** Throws if these readers could open `access.file` in a way that its rule does not allow. It needs no key. */
export function requireNamedReaders(readers: KeyGroups, { context, file }: KeyAccess): void {
  const rule = new SopsConfigFinder(context.cwd).ruleFor(file);
  const unnamed = rule ? keysMissingFrom(rule.groups.flat(), readers.groups.flat()) : [];
  if (!rule || unnamed.length === 0) return;
  throw new SecretRefError(
    'conflict',
    `it opens for ${formatNames(unnamed.map(printRecipient))}, whom ${shownPath(rule.config.path, context)} does not name for it; run \`kubectl secretref keys sync\``,
  );
}

function withRequestedKeys(current: KeyGroups, encryption: EncryptionSettings): KeyGroups {
  const added = keysMissingFrom(current.groups.flat(), requestedKeys(encryption));
  if (added.length === 0) return current;
  if (current.groups.length > 1) throw severalKeyGroupsError('it');
  return { groups: [[...current.groups.flat(), ...added]], threshold: 1 };
}
