import type { KeyObject } from 'node:crypto';
import { holdsSopsValue } from '../../core/sops-manifests.js';
import { isManifestDocument } from '../document/manifest.js';
import type { SopsMap } from '../document/types.js';
import { forEachLeaf } from '../document/values.js';
import { decryptDocuments, decryptMap } from '../encryption/decrypt.js';
import { macMatches } from '../encryption/mac.js';
import { undecryptableValueError } from '../encryption/selection.js';
import type { EncryptedPart } from './encrypted-file.js';

export interface DecryptedPart {
  readonly documents: readonly SopsMap[];
  /** It is false only for manifests, since any other file with a wrong MAC is refused. */
  readonly hasValidMac: boolean;
}

/**
 * Decrypts a part and checks its MAC. Manifests are let through without a valid one, as by Flux, because their labels
 * and names get edited without sops. Each of their values is still authenticated with its key.
 */
export function decryptPart({ metadata, documents }: EncryptedPart, dataKey: KeyObject): DecryptedPart {
  if (!isManifestPart({ documents }))
    return { documents: decryptDocuments(documents, metadata, dataKey), hasValidMac: true };
  const decrypted = documents.map((document) => decryptMap(document, [], dataKey));
  const hasValidMac = macMatches(decrypted, metadata, dataKey);
  if (!hasValidMac) for (const document of decrypted) requireNoCiphertextLeft(document);
  return { documents: decrypted, hasValidMac };
}

export function isManifestPart({ documents }: Pick<EncryptedPart, 'documents'>): boolean {
  return documents.some(isManifestDocument);
}

function requireNoCiphertextLeft(document: SopsMap): void {
  forEachLeaf(document, ({ content, ciphertext }, path) => {
    const isLeft = ciphertext === undefined && typeof content === 'string' && holdsSopsValue(content);
    if (isLeft) throw undecryptableValueError(path);
  });
}
