import { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { asBuffer, keyPathsOf, type ValueMap } from '../../core/value.js';
import type { SopsContext } from '../context.js';
import { unwrapFragileText } from '../document/fragile-text.js';
import { EMPTY_SOPS_MAP, type SopsFormat } from '../document/types.js';
import { sopsMapToValue } from '../document/values.js';
import { selectsEverything } from '../encryption/selection.js';
import { hasConflictMarkers } from '../formats/index.js';
import { keysMissingFrom, spellRecipient } from '../keys/master-key.js';
import { SopsConfigFinder } from '../rules/config-finder.js';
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
  };
}

export interface ConfiguredRecipients {
  /** The `.sops.yaml` that names them. */
  readonly configPath: string;
  /** They are spelled as in an outline, so the two can be compared. */
  readonly recipients: readonly string[];
}

const findersByRun = new WeakMap<SopsContext, SopsConfigFinder>();

/** The recipients that `.sops.yaml` names for an absolute path, if a rule matches it. A run reads each config once. */
export function configuredRecipients(path: string, context: SopsContext): ConfiguredRecipients | undefined {
  const rule = getOrCreate(findersByRun, context, () => new SopsConfigFinder(context.cwd)).ruleFor(path);
  if (!rule) return undefined;
  return { configPath: rule.config.path, recipients: keysMissingFrom([], rule.groups.flat()).map(spellRecipient) };
}
