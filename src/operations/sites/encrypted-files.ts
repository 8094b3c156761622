import { SecretRefError } from '../../core/errors.js';
import type { FieldPath } from '../../core/field-path.js';
import { pathBelow } from '../../core/project.js';
import { containsSopsCiphertext, isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { type Value, valueAt } from '../../core/value.js';
import type { ExactUse } from '../../functions/pipeline/project-view.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { putField, removeField } from '../../manifest/embedded/edit-field.js';
import type { GeneratorFile } from '../../manifest/kustomization/kustomization.js';
import { applyEdits, type Source } from '../../manifest/source.js';
import type { OpenSopsDocument, SopsDocument } from '../../sops/index.js';
import { type KeySelector, matchesName } from './find-key.js';

/** A file that a `secretGenerator` reads, and that is encrypted with SOPS where it stands. */
export interface EncryptedGeneratorFile {
  readonly source: Source;
  /** The key that gets the whole file. An env file has none. */
  readonly wholeKey: GeneratorFile['key'];
  /** The name and the namespace are the generator's. */
  readonly name: string | undefined;
  readonly namespace: string | undefined;
  readonly isIgnored: boolean;
}

/** An encrypted document whose keys are not those of a Secret's `data`: a generator's file, values, another resource. */
export interface EncryptedDocument extends Partial<EncryptedGeneratorFile> {
  readonly source: Source;
  readonly sops: SopsDocument;
  /** Whether the selector may name the keys inside it. Those in a generator's whole file need `-f` to name that file. */
  readonly showsKeys: boolean;
}

export function encryptedGeneratorFilesOf({ kustomizations: graph, sources }: StageContext): EncryptedGeneratorFile[] {
  const generators = graph?.kustomizations.flatMap((each) => each.generators.filter(({ kind }) => kind === 'Secret'));
  const encrypted = new Set(sources.filter(({ text }) => containsSopsCiphertext(text)));
  return (generators ?? []).flatMap(({ name, namespace, isIgnored, files }) =>
    files.flatMap(({ path, key: wholeKey }) => {
      const source = graph?.sourceAt(path);
      return source && encrypted.has(source) ? [{ source, wholeKey, name, namespace, isIgnored }] : [];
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
  if (documents.some(({ source, sops, wholeKey }) => wholeKey === undefined && isStoreFile(context, source, sops))) {
    throw new SecretRefError(
      'invalid-input',
      `${selector.file} is a store; give -f the file that refers to the key, or name the value as 'ref+sops://${selector.file}#/KEY'`,
    );
  }
  return documents.filter((document) => matchesName(selector, document));
}

/** Whether the file is surely one of our stores. Any other SOPS file may be deployed as it is, even if we wrote to it. */
export function isStoreFile(
  { model }: StageContext,
  { name, folder, realPath = '' }: Source,
  sops: SopsDocument,
): boolean {
  const project = model.projectAt(folder);
  const hasNameOfStore = name.endsWith('.enc') || project.isDestination(pathBelow(project.root, realPath) ?? '');
  return sops.encryptsEverything && sops.root !== undefined && hasNameOfStore;
}

/** The references that read the encrypted file as a store, or that read one key of it. */
export async function referencesInto(
  context: StageContext,
  { realPath }: Source,
  key?: FieldPath,
): Promise<ExactUse[]> {
  const { model, resolver, sources } = context;
  if (realPath === undefined) return [];
  const target = await resolver.authorize(
    { scheme: 'sops', path: realPath, params: new Map(), fragment: [] },
    { trusted: true },
  );
  const uses = await model.usesAround(sources, resolver);
  const ofFile = key ? uses.ofKey(target, key.map(String)) : uses.ofEntry(target);
  return ofFile.filter(({ isIncidental }) => !isIncidental);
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

/** Whether it is helm values. The helm plugin resolves the references in those once it has decrypted them. */
export function isValuesFile({ sops, wholeKey }: Pick<EncryptedDocument, 'sops' | 'wholeKey'>): boolean {
  return wholeKey === undefined && sops.root !== undefined && !sops.outline.has('kind');
}

export function isManifest({ outline }: SopsDocument): boolean {
  return [outline.get('apiVersion'), outline.get('kind')].every(
    (each) => typeof each === 'string' && !isSopsCiphertext(each),
  );
}

function isWhollyEncryptedEnvFile({ format, outline }: SopsDocument): boolean {
  return format === 'dotenv' && [...outline.values()].every((value) => value === '' || isSopsCiphertext(String(value)));
}

/** Restoring the file from git would lose every value that was set since the last commit, so neither advice says that. */
export function editedByHandError({ source, sops }: Pick<EncryptedDocument, 'source' | 'sops'>): SecretRefError {
  const advice = isWhollyEncryptedEnvFile(sops)
    ? `if a line was deleted, finish that with \`kubectl secretref unset -f ${source.name} KEY\``
    : 'undo that edit, which `git diff` or `git log -p` shows, and make it with `set` or `unset`';
  return new SecretRefError(
    'invalid-input',
    `${source.name} was edited without sops, so its MAC does not match; ${advice}`,
  );
}
