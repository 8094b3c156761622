import type { KeyObject } from 'node:crypto';
import { SecretRefError } from '../../core/errors.js';
import type { ValueMap } from '../../core/value.js';
import type { KeyAccess } from '../context.js';
import { unwrapFragileText, wrapFragileText } from '../document/fragile-text.js';
import { isManifestDocument } from '../document/manifest.js';
import { EMPTY_SOPS_MAP, SOPS_FORMAT_VERSION, type SopsFormat, type SopsMap } from '../document/types.js';
import { sopsMapToValue, unencryptedPaths, withValues } from '../document/values.js';
import { encryptMap } from '../encryption/encrypt.js';
import { signMetadata } from '../encryption/mac.js';
import { selectEverything } from '../encryption/selection.js';
import { emitEncrypted } from '../formats/index.js';
import { type EncryptionSettings, requestedKeys } from '../keys/choose.js';
import { keyGroupsOf } from '../keys/master-key.js';
import { missingMasterKeys } from '../keys/wrap-data-key.js';
import type { DecryptedFile } from '../open.js';
import { prepareNewFile, prepareWrite } from '../readers/gate.js';
import { SopsConfigFinder } from '../rules/config-finder.js';
import { configuredIndent } from '../rules/creation-rules.js';
import { parseEncryptedFile } from './encrypted-file.js';
import { requireReadsBack } from './read-back.js';

/** A store is a YAML or JSON file in which every value is encrypted. */
export interface StoreChange {
  readonly existing: DecryptedFile | undefined;
  /** The format of a new file. */
  readonly format: SopsFormat;
  /** The whole new content. What it lacks is gone from the file. */
  readonly values: ValueMap;
  readonly encryption: EncryptionSettings;
}

/** The new bytes of the store at `access.file`. */
export async function renderStore(change: StoreChange, access: KeyAccess): Promise<Buffer> {
  const { existing, values, encryption } = change;
  if (existing?.documents.some(isManifestDocument)) {
    throw new SecretRefError(
      'conflict',
      'it is a Kubernetes manifest, and a store would encrypt its kind and name too; choose another --to',
    );
  }
  const file = existing ? await prepareWrite(existing, access, encryption) : await createEmptyStore(change, access);
  const { metadata, dataKey, layout } = file;
  const [first = EMPTY_SOPS_MAP, ...others] = file.documents;
  const documents = [withValues(first, layout.format === 'yaml' ? wrapFragileText(values) : values), ...others];
  signStore(metadata, documents, dataKey);

  const encrypted = documents.map((document) => encryptMap(document, dataKey));
  const content = Buffer.from(emitEncrypted({ documents: encrypted, metadata, layout }));
  // The data key is about to be forgotten, and the user may have no key that gives it back.
  if (encryption.writeOnly) {
    const [part] = parseEncryptedFile(`store.${layout.format}`, content)?.parts ?? [];
    requireReadsBack(part, { documents, hasValidMac: true, dataKey, keyGroups: keyGroupsOf(metadata) });
  }
  return content;
}

/** The values that a fragment reads, which are those of the first document. */
export function valuesOfStore({ documents }: Pick<DecryptedFile, 'documents'>): ValueMap {
  return unwrapFragileText(sopsMapToValue(documents[0] ?? EMPTY_SOPS_MAP));
}

/** Whether the store needs writing although no value changes. */
export function isStaleStore(file: DecryptedFile, encryption: EncryptionSettings): boolean {
  return missingMasterKeys(file.metadata, requestedKeys(encryption)).length > 0 || countUnencryptedValues(file) > 0;
}

export function countUnencryptedValues({ documents }: DecryptedFile): number {
  return unencryptedPaths(documents).length;
}

/** Signs the documents in `metadata`, and makes it say that every value is encrypted. */
export function signStore(metadata: ValueMap, documents: readonly SopsMap[], dataKey: KeyObject): void {
  // The order of these steps is the order in which sops writes the fields of new metadata.
  metadata.delete('mac_only_encrypted');
  signMetadata(metadata, documents, dataKey);
  selectEverything(metadata);
  const version = metadata.get('version') ?? SOPS_FORMAT_VERSION;
  metadata.delete('version');
  metadata.set('version', version);
}

async function createEmptyStore({ format, encryption }: StoreChange, access: KeyAccess): Promise<DecryptedFile> {
  const { context, file } = access;
  const { dataKey, metadata } = await prepareNewFile(access, encryption);
  const [config] = new SopsConfigFinder(context.cwd).configsFor(file);
  return { documents: [], metadata, dataKey, layout: { format, indent: configuredIndent(config, format) } };
}
