import type { KeyObject } from 'node:crypto';
import { SecretRefError, StoreWideError } from '../core/errors.js';
import type { ValueMap } from '../core/value.js';
import type { KeyAccess } from './context.js';
import type { SopsFile, SopsFormat } from './document/types.js';
import { decryptDocuments } from './encryption/decrypt.js';
import { parseSopsFile } from './formats/index.js';
import { openDataKey } from './keys/open-data-key.js';

/** A file whose values are decrypted and whose MAC has been checked. */
export interface DecryptedFile extends SopsFile {
  readonly metadata: ValueMap;
  readonly dataKey: KeyObject;
}

export async function openSopsFile(content: Uint8Array, format: SopsFormat, access: KeyAccess): Promise<DecryptedFile> {
  const { documents, metadata, layout } = parseSopsFile(content, format);
  if (!metadata) {
    throw new SecretRefError('invalid-input', 'it is not encrypted with SOPS: it has no sops metadata');
  }
  const dataKey = await openDataKey(metadata, access);
  return { documents: decryptDocuments(documents, metadata, dataKey), metadata, layout, dataKey };
}

/** Puts the file's name before the message of a failure. Every reference into the file fails alike. */
export async function withFileNameInErrors<T>(name: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof SecretRefError) || error.code === 'interrupted') throw error;
    throw new StoreWideError(error.code, `${name}: ${error.message}`);
  }
}
