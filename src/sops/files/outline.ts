import { SecretRefError } from '../../core/errors.js';
import { asBuffer, keyPathsOf, type ValueMap } from '../../core/value.js';
import { unwrapFragileText } from '../document/fragile-text.js';
import { EMPTY_SOPS_MAP, type SopsFormat } from '../document/types.js';
import { sopsMapToValue } from '../document/values.js';
import { selectsEverything } from '../encryption/selection.js';
import { hasConflictMarkers } from '../formats/index.js';
import { type KeyGroups, keyGroupsOf, spellRecipient } from '../keys/master-key.js';
import { type EncryptedFile, parseEncryptedFile, recipientsOfFile } from './encrypted-file.js';
import { isManifestPart } from './open-part.js';

/** What a file shows to someone who has no key. */
export type SopsOutline =
  | { readonly state: 'not-encrypted' }
  | { readonly state: 'conflict' }
  | { readonly state: 'damaged'; readonly cause: string }
  | EncryptedOutline;

export interface EncryptedOutline {
  readonly state: 'encrypted';
  readonly format: SopsFormat;
  /** Whether it holds Kubernetes resources, and so is no store. */
  readonly isManifest: boolean;
  /** Whether this program has written it as a store. */
  readonly isWrittenAsStore: boolean;
  /** The first document, which is what a fragment reads. Its values are still ciphertext. */
  readonly document: ValueMap;
  /** The path of each value in `document`. A list counts as one value. */
  readonly keyPaths: readonly (readonly string[])[];
  /** Whether there are documents after the first, which no fragment reaches. */
  readonly hasMoreDocuments: boolean;
  /** Every key that the file lists, spelled as `--recipient` takes it. */
  readonly recipients: readonly string[];
  /** Who can open each part of the file. */
  readonly readers: readonly KeyGroups[];
}

/** Reads the clear structure of a file. It needs no key and no network, and never throws for the file's content. */
export function outlineSopsFile(path: string, content: Uint8Array): SopsOutline {
  try {
    const file = parseEncryptedFile(path, content);
    return file ? outlineOf(file) : { state: 'not-encrypted' };
  } catch (error) {
    if (!(error instanceof SecretRefError)) throw error;
    return hasConflictMarkers(asBuffer(content).toString())
      ? { state: 'conflict' }
      : { state: 'damaged', cause: error.message };
  }
}

function outlineOf(file: EncryptedFile): EncryptedOutline {
  const { layout, parts, hasPlainContent } = file;
  const documents = parts.flatMap((part) => part.documents);
  const document = unwrapFragileText(sopsMapToValue(documents[0] ?? EMPTY_SOPS_MAP));
  // This program also encrypts a generator's env files and whole files, and those are no stores.
  const hasFormatOfStore = layout.format === 'yaml' || layout.format === 'json';

  return {
    state: 'encrypted',
    format: layout.format,
    isManifest: parts.some(isManifestPart),
    isWrittenAsStore: hasFormatOfStore && parts.every(({ metadata }) => selectsEverything(metadata)),
    document,
    keyPaths: keyPathsOf(document),
    hasMoreDocuments: documents.length > 1 || hasPlainContent,
    recipients: recipientsOfFile(file).map(spellRecipient),
    readers: parts.map(({ metadata }) => keyGroupsOf(metadata)),
  };
}
