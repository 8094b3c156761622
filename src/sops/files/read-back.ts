import type { KeyObject } from 'node:crypto';
import { SecretRefError } from '../../core/errors.js';
import { isSameValue } from '../../core/value.js';
import { sopsMapToValue } from '../document/values.js';
import { isSameKeyGroups, type KeyGroups, keyGroupsOf } from '../keys/master-key.js';
import type { EncryptedPart } from './encrypted-file.js';
import { type DecryptedPart, decryptPart } from './open-part.js';

export interface ExpectedPart extends DecryptedPart {
  readonly dataKey: KeyObject;
  readonly keyGroups: KeyGroups;
}

/** Throws unless a part that is about to be written gives the expected values, and lists the expected keys. */
export function requireReadsBack(part: EncryptedPart | undefined, expected: ExpectedPart): void {
  if (part && readsBack(part, expected)) return;
  throw new SecretRefError('failed', 'its new text would not give the same values, so it was left; use sops on it');
}

function readsBack(part: EncryptedPart, expected: ExpectedPart): boolean {
  if (!isSameKeyGroups(keyGroupsOf(part.metadata), expected.keyGroups)) return false;
  try {
    const { documents, hasValidMac } = decryptPart(part, expected.dataKey);
    const hasSameValues = isSameValue(documents.map(sopsMapToValue), expected.documents.map(sopsMapToValue));
    return hasSameValues && hasValidMac === expected.hasValidMac;
  } catch (error) {
    if (error instanceof SecretRefError) return false;
    throw error;
  }
}
