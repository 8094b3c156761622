import { SecretRefError } from '../../core/errors.js';
import type { FieldPath } from '../../core/field-path.js';
import { containsSopsCiphertext, isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { isLostBySopsEdit } from '../../core/sops-manifests.js';
import { isNullLiteral, keyPathsOf, Literal, textOrBytes, type Value, valueAt } from '../../core/value.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { putField, removeField } from '../../manifest/embedded/edit-field.js';
import { parseEnvFile } from '../../manifest/embedded/env-file.js';
import type { GeneratorFile } from '../../manifest/kustomization/kustomization.js';
import { applyEdits, type Source } from '../../manifest/source.js';
import type { OpenSopsDocument, SopsDocument } from '../../sops/index.js';
import { flattenValue } from '../../yaml/json.js';
import {
  fieldNamesOf,
  findField,
  isSingleValue,
  mayTakeKey,
  placeNewField,
  requireRemovable,
} from './document-keys.js';
import { type KeySelector, matchesName, requireOneName } from './find-key.js';

/** A file that a `secretGenerator` reads, and that is encrypted with SOPS where it stands. */
export interface EncryptedGeneratorFile {
  readonly source: Source;
  /** The key that gets the whole file. An env file has none. */
  readonly wholeKey: GeneratorFile['key'];
  /** The name and the namespace are the generator's. */
  readonly name: string | undefined;
  readonly namespace: string | undefined;
}

/** An encrypted document whose keys are not those of a Secret's `data`: a generator's file, values, another resource. */
export interface EncryptedDocument extends Partial<EncryptedGeneratorFile> {
  readonly source: Source;
  readonly sops: SopsDocument;
  /** Whether the selector may name the keys inside it. Those in a generator's whole file need `-f` to name that file. */
  readonly showsKeys: boolean;
}

/** A key of such a document, decrypted. */
export interface EncryptedKey {
  readonly document: EncryptedDocument;
  /** It is undefined for a key that the document does not have yet. */
  readonly value: string | Uint8Array | undefined;
  /** Whether the file's rule has left the value unencrypted. */
  readonly isInClear: boolean;
  /** Throws if the key can take no value at all. Otherwise it gives the function that records the edit. */
  prepareToSet(): (content: string | Uint8Array) => Promise<void>;
  remove(): Promise<void>;
}

export function encryptedGeneratorFilesOf({ kustomizations: graph, sources }: StageContext): EncryptedGeneratorFile[] {
  const generators = graph?.kustomizations.flatMap((each) => each.generators.filter(({ kind }) => kind === 'Secret'));
  const encrypted = new Set(sources.filter(({ text }) => containsSopsCiphertext(text)));
  return (generators ?? []).flatMap(({ name, namespace, files }) =>
    files.flatMap(({ path, key: wholeKey }) => {
      const source = graph?.sourceAt(path);
      return source && encrypted.has(source) ? [{ source, wholeKey, name, namespace }] : [];
    }),
  );
}

/** The documents of the named file and of its generators' files. It needs no key. */
export async function encryptedDocumentsOf(context: StageContext, selector: KeySelector): Promise<EncryptedDocument[]> {
  const [named] = context.sources;
  const files: Omit<EncryptedDocument, 'sops' | 'showsKeys'>[] = encryptedGeneratorFilesOf(context);
  if (named && containsSopsCiphertext(named.text) && !files.some(({ source }) => source === named)) {
    files.push({ source: named });
  }
  if (files.length === 0) return [];
  const { sopsDocumentsOf } = await import('../../sops/index.js');
  const documents = files.flatMap((file) =>
    sopsDocumentsOf(file.source.name, file.source.text, file.wholeKey).flatMap((sops) => {
      const textAt = (...path: string[]): string | undefined => {
        const value = valueAt(sops.outline, path);
        return typeof value === 'string' && !isSopsCiphertext(value) ? value : undefined;
      };
      if (textAt('kind') === 'Secret' && file.wholeKey === undefined) return [];
      const identity = { name: textAt('metadata', 'name'), namespace: textAt('metadata', 'namespace') };
      return [{ ...identity, ...file, sops, showsKeys: file.source === named || file.wholeKey === undefined }];
    }),
  );
  const store = documents.find(
    ({ source, sops }) => sops.encryptsEverything && sops.root && source.name.endsWith('.enc'),
  );
  if (store && store.wholeKey === undefined) {
    throw new SecretRefError(
      'invalid-input',
      `${selector.file} is a store; give -f the file that refers to the key, or name the value as 'ref+sops://${selector.file}#/KEY'`,
    );
  }
  return documents.filter((document) => matchesName(selector, document));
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
  const isWhole = wholeKey === selector.key;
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
    prepareToSet() {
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
      await changeField(context, source, sops, open, path ?? [selector.key]);
    },
  };
}

/**
 * A build takes a manifest or an env file without its MAC, as long as each value opens under its own key. Any other file
 * is refused by whatever deploys it, and so it is here.
 */
export async function openDocument(
  { resolver }: StageContext,
  document: Pick<EncryptedDocument, 'source' | 'sops'>,
): Promise<OpenSopsDocument> {
  const { withFileNameInErrors } = await import('../../sops/index.js');
  const open = await withFileNameInErrors(document.source.name, () => document.sops.open(resolver.stores.context));
  if (open.hasValidMac || isManifest(document.sops) || isWhollyEncryptedEnvFile(document.sops)) return open;
  throw editedByHandError(document);
}

/** Records the edit that gives a field of the document a value, or that removes it. */
export async function changeField(
  context: StageContext,
  source: Source,
  sops: SopsDocument,
  open: OpenSopsDocument,
  path: FieldPath,
  value?: Value,
): Promise<void> {
  const { withFileNameInErrors } = await import('../../sops/index.js');
  const text = await withFileNameInErrors(source.name, () =>
    open.withChange({
      path,
      value,
      editText(oldText, root, encrypted) {
        const parsed = { source: { ...source, text: oldText }, json: sops.format === 'json', root, anchorScope: root };
        return applyEdits(
          oldText,
          encrypted === undefined ? removeField(parsed, path) : putField(parsed, path, encrypted),
        );
      },
    }),
  );
  context.addEdits(source, [{ start: 0, end: source.text.length, text }]);
}

function isManifest({ outline }: SopsDocument): boolean {
  return [outline.get('apiVersion'), outline.get('kind')].every(
    (each) => typeof each === 'string' && !isSopsCiphertext(each),
  );
}

function isWhollyEncryptedEnvFile({ format, outline }: SopsDocument): boolean {
  return format === 'dotenv' && [...outline.values()].every((value) => value === '' || isSopsCiphertext(String(value)));
}

/** Restoring the file from git would lose every value that was set since the last commit, so neither advice says that. */
function editedByHandError({ source, sops }: Pick<EncryptedDocument, 'source' | 'sops'>): SecretRefError {
  const advice = isWhollyEncryptedEnvFile(sops)
    ? `if a line was deleted, finish that with \`kubectl secretref unset -f ${source.name} KEY\``
    : 'undo that edit, which `git diff` or `git log -p` shows, and make it with `set` or `unset`';
  return new SecretRefError(
    'invalid-input',
    `${source.name} was edited without sops, so its MAC does not match; ${advice}`,
  );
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
  if (format === 'dotenv' && (typeof content !== 'string' || /[\r\n]/.test(content))) {
    refuse(
      "an env file holds only text of one line; drop a final line break, or put the value under the generator's files",
    );
  }
  if (typeof content !== 'string') refuse('the value is not UTF-8 text, which only a Secret can hold; give its base64');
  else if (format === 'yaml' && isLostBySopsEdit(content)) {
    refuse('sops cannot print text as YAML that begins with a tab and has a line break; give its base64');
  }
}

/** A number or boolean stays one only if whoever reads it gets the very text that was given. */
function typedLike(old: Value | undefined, content: string | Uint8Array, { sops, wholeKey }: EncryptedDocument): Value {
  if (!(old instanceof Literal) || typeof content !== 'string') return content;
  if (old.type === 'boolean') return /^(?:true|false)$/.test(content) ? new Literal('boolean', content) : content;
  // helm reads each number as a float, and a template prints 1000000 as 1e+06.
  const isForHelm = wholeKey === undefined && (!sops.outline.has('kind') || sops.outline.get('kind') === 'HelmRelease');
  const size = Math.abs(Number(content));
  const isPrintedPlainly = size === 0 || (size >= 1e-4 && size < (isForHelm ? 1e6 : Number.MAX_SAFE_INTEGER));
  const survives = old.type === 'number' && isPrintedPlainly && String(Number(content)) === content;
  return survives ? new Literal('number', content) : content;
}
