import { basename } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { isLostBySopsEdit } from '../../core/sops-manifests.js';
import { formatNames } from '../../core/util/format-names.js';
import { isNullLiteral, keyPathsOf, Literal, textOrBytes, type Value } from '../../core/value.js';
import { formatUse } from '../../functions/pipeline/project-view.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { parseEnvFile, refusalOfEnvValue } from '../../manifest/embedded/env-file.js';
import type { SopsDocument } from '../../sops/index.js';
import { flattenValue } from '../../yaml/json.js';
import { hasType } from '../set/reference-slot.js';
import {
  fieldNamesOf,
  findField,
  isSingleValue,
  mayTakeKey,
  placeNewField,
  requireRemovable,
} from './document-keys.js';
import {
  changeField,
  type EncryptedDocument,
  editedByHandError,
  encryptedDocumentsOf,
  isManifest,
  isValuesFile,
  openDocument,
  referencesInto,
} from './encrypted-files.js';
import { type KeySelector, requireOneName } from './find-key.js';

/** A key of an encrypted document, decrypted. */
export interface EncryptedKey {
  readonly document: EncryptedDocument;
  /** It is undefined for a key that the document does not have yet. */
  readonly value: string | Uint8Array | undefined;
  /** Whether the file's rule has left the value unencrypted. */
  readonly isInClear: boolean;
  /** Throws if the key can take no value at all. Otherwise it gives the function that records the edit. */
  prepareToSet(isShared: boolean | undefined): Promise<(content: string | Uint8Array) => Promise<void>>;
  remove(): Promise<void>;
}

/** The key, if one of the encrypted documents has it. Only those that may have it are opened. */
export async function findEncryptedKey(
  context: StageContext,
  selector: KeySelector,
): Promise<EncryptedKey | undefined> {
  const found: EncryptedKey[] = [];
  for (const document of await encryptedDocumentsOf(context, selector)) {
    const { sops, wholeKey, showsKeys } = document;
    const mayHaveKey = sops.format === 'dotenv' ? sops.outline.has(selector.key) : mayTakeKey(sops.outline, selector);
    if (wholeKey !== selector.key && !(showsKeys && mayHaveKey)) continue;
    const key = await openEncryptedKey(context, document, selector);
    if (key.value !== undefined) found.push(key);
  }
  // Generators that read one file share its values, so there is nothing to choose.
  const documents = found.map(({ document }) => document);
  if (new Set(documents.map(({ source, sops }) => `${sops.root?.start} ${source.name}`)).size > 1) {
    requireOneName(documents, selector);
  }
  return found.at(-1);
}

/** The key of one document, whether it is there yet or not. */
export async function openEncryptedKey(
  context: StageContext,
  document: EncryptedDocument,
  selector: KeySelector,
): Promise<EncryptedKey> {
  const { source, sops, wholeKey } = document;
  const open = await openDocument(context, document);
  // `ls` knows a binary file by its own name, which is the generator's key unless that says otherwise.
  const isWhole = wholeKey === selector.key || (sops.format === 'binary' && selector.key === basename(source.name));
  const isLine = sops.format === 'dotenv' && !isWhole;
  const linePath = isLine && open.values.has(selector.key) ? [selector.key] : undefined;
  const field = isWhole || isLine ? undefined : findField(open.values, selector);
  const path = isWhole ? ['data'] : (linePath ?? field?.path);
  const readValue = (): string | Uint8Array | undefined => {
    if (isWhole) return textOrBytes(open.plain());
    if (isLine) return parseEnvFile(open.plain().toString()).findLast(({ key }) => key === selector.key)?.value;
    return field && (isNullLiteral(field.value) ? '' : flattenValue(field.value));
  };

  return {
    document,
    value: readValue(),
    isInClear: path !== undefined && open.isInClear(path),
    async prepareToSet(isShared) {
      const readers = isShared || !path ? [] : await referencesInto(context, source, path);
      if (readers.length > 0) {
        throw new SecretRefError(
          'conflict',
          `the same value is used in ${formatNames(readers.map(formatUse))}; pass --shared to change it for all`,
        );
      }
      if (!open.hasValidMac && !isManifest(sops)) throw editedByHandError(document);
      if (isWhole && sops.format !== 'binary') throw keyByKeyError(document);
      if (field && !isSingleValue(field.value)) {
        throw new SecretRefError(
          'conflict',
          `${selector.key} is a map or list, whose values would be lost; name one key`,
        );
      }
      const isPlaced = path !== undefined || isLine;
      const place = isPlaced
        ? { path: path ?? [selector.key], wrap: (value: Value) => value }
        : placeNewField(open.values, selector);
      const depth = place.path.length - 1 + (keyPathsOf(new Map([['', place.wrap('')]]))[0]?.length ?? 0);
      if (!isPlaced && (sops.format === 'binary' || (sops.format === 'ini' && depth !== 2))) {
        const keys = sops.format === 'ini' ? 'each of its keys is SECTION.KEY' : 'it is one value';
        throw new SecretRefError('not-found', `${selector.file} has no key ${selector.key}, and ${keys}`);
      }
      return async (content) => {
        requireFits(content, sops);
        const value = place.wrap(typedLike(field?.value, content, document));
        await changeField(context, source, sops, open, place.path, value);
      };
    },
    async remove() {
      if (isWhole || sops.format === 'binary') {
        throw new SecretRefError('invalid-input', `${source.name} is one value; delete the file, and what names it`);
      }
      if (field) requireRemovable(field, selector);
      // The items after one that goes take other indexes, so a reference to any of them would change.
      const changed = typeof path?.at(-1) === 'number' ? path?.slice(0, -1) : path;
      const readers = (await referencesInto(context, source, changed)).filter(
        ({ target }) => (target.fragment?.length ?? 0) >= (changed?.length ?? 0),
      );
      if (readers.length > 0) {
        throw new SecretRefError(
          'conflict',
          `${formatNames(readers.map(formatUse))} reads this key from the file; remove that reference first`,
        );
      }
      await changeField(context, source, sops, open, path ?? [selector.key]);
    },
  };
}

function keyByKeyError({ source, sops }: EncryptedDocument): SecretRefError {
  const [example] = fieldNamesOf(sops.outline);
  return new SecretRefError(
    'invalid-input',
    `${source.name} is encrypted key by key and printed anew, so it cannot keep a file's bytes; set one of its keys, as with \`set -f ${source.name} '${example}'\``,
  );
}

function requireFits(content: string | Uint8Array, { format }: SopsDocument): void {
  const refuse = (message: string): never => {
    throw new SecretRefError('invalid-value', message);
  };
  if (format === 'binary') return;
  const ofEnvFile = format === 'dotenv' && refusalOfEnvValue(content);
  if (ofEnvFile) refuse(ofEnvFile);
  if (typeof content !== 'string') refuse('the value is not UTF-8 text, which only a Secret can hold; give its base64');
  else if (format === 'yaml' && isLostBySopsEdit(content)) {
    refuse('sops cannot print text as YAML that begins with a tab and has a line break; give its base64');
  }
}

/** A number or boolean stays one only if whoever reads it gets the very text that was given. */
function typedLike(old: Value | undefined, content: string | Uint8Array, document: EncryptedDocument): Value {
  if (!(old instanceof Literal) || typeof content !== 'string') return content;
  const isForHelm = isValuesFile(document) || document.sops.outline.get('kind') === 'HelmRelease';
  return hasType(content, old.type, isForHelm) ? new Literal(old.type, content) : content;
}
