import { relative } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import type { Value, ValueMap } from '../../core/value.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { putField } from '../../manifest/embedded/edit-field.js';
import { SHARED_BY_ALIAS } from '../../manifest/embedded/embedded-secret.js';
import { isEnvFileName, parseEnvFile } from '../../manifest/embedded/env-file.js';
import { kustomizeField } from '../../manifest/kustomization/fields.js';
import type { GeneratorFile, KustomizeGenerator } from '../../manifest/kustomization/kustomization.js';
import type { Resource } from '../../manifest/resource.js';
import { isValidSecretKey, secretEntries } from '../../manifest/secret.js';
import type { Source } from '../../manifest/source.js';
import { readRegularFile } from '../../system/read-file.js';
import { isNull, type Node, nodeAt } from '../../yaml/tree.js';
import { findField, isSingleValue, mayTakeKey, placeNewField } from './document-keys.js';
import { encryptedDocumentsOf } from './encrypted-files.js';
import { type EncryptedKey, openEncryptedKey } from './encrypted-key.js';
import {
  type KeySelector,
  keyHoldersOf,
  matchesName,
  missingKeyError,
  plainDocumentsOf,
  requireOneName,
} from './find-key.js';
import { requireNoTypo } from './near-keys.js';

/**
 * Makes room for a key that the input lacks. It writes the key, with empty text, into a Secret, generator, env file or
 * plain document. An encrypted document takes its key only together with the value, so that key is returned instead.
 */
export async function addKey(context: StageContext, selector: KeySelector): Promise<EncryptedKey | undefined> {
  // The files that a kustomization names come after it.
  const [source] = context.sources;
  if (!source) throw missingKeyError(context, selector, []);
  const allEncrypted = await encryptedDocumentsOf(context, selector);
  const encrypted = allEncrypted.filter((each) => each.source === source);
  const envFile = encrypted.find(({ sops }) => sops.format === 'dotenv');
  if (envFile || (source.rawEncoding && encrypted.length === 0)) {
    await requireRoomInEnvFile(context, source, selector, envFile !== undefined);
    return envFile ? openEncryptedKey(context, envFile, selector) : void addEnvLine(context, source, selector.key);
  }

  const holders = keyHoldersOf(context).filter(({ resource }) => matchesName(selector, resource));
  const secrets = holders.filter(({ embedded }) => embedded === undefined).map(({ resource }) => resource);
  const patches = holders.filter(({ embedded }) => embedded?.role === 'patch').map(({ resource }) => resource);
  const generators = generatorsOf(context, selector).filter(({ resource }) => resource.source === source);
  const places = [...secrets, ...generators, ...patches];

  // Beside a Secret, a key with dots is a path only if it leads well into another document.
  const isPath = (values: ValueMap): boolean =>
    places.length === 0 ? mayTakeKey(values, selector) : values.has('kind') && mayTakeKey(values, selector, 2);
  const documents = [
    ...plainDocumentsOf(context, selector).filter(({ values }) => isPath(values)),
    ...encrypted.filter(({ sops }) => isPath(sops.outline)),
  ];
  const document = selector.name !== undefined && places.length > 0 ? undefined : documents.at(-1);
  if (document) {
    requireOneName(documents, selector);
    if ('sops' in document) return openEncryptedKey(context, document, selector);
    return void addToDocument(context, document, document.values, selector);
  }

  if (places.length === 0) throw missingKeyError(context, selector, encrypted);
  requireOneName(places, selector);
  requireValidKey(selector.key);
  const neighbours = [
    ...holders
      .filter(({ embedded }) => embedded?.role !== 'values')
      .flatMap(({ resource }) => secretEntries(resource).map(({ key }) => key)),
    ...allEncrypted.flatMap(({ source: file, wholeKey, sops }) =>
      file === source ? [] : (wholeKey ?? [...sops.outline.keys()]),
    ),
  ];
  requireNoTypoAmong(selector, neighbours);
  const [secret, generator] = [secrets.at(-1), generators.at(-1)];
  if (secret) addSecretKey(context, secret, selector.key);
  else if (generator) addLiteral(context, generator, selector);
  else {
    throw new SecretRefError(
      'invalid-input',
      `a key cannot be added to an inline or JSON patch; write ${selector.key} into it with the value "", and run again`,
    );
  }
  return undefined;
}

type GeneratorInFile = KustomizeGenerator & { readonly resource: Resource };

/** The `secretGenerator`s of the tree that have the selected name. */
export function generatorsOf({ kustomizations: graph }: StageContext, selector: KeySelector): GeneratorInFile[] {
  return (graph?.kustomizations ?? []).flatMap(({ resource, generators }) =>
    generators
      .filter((each) => each.kind === 'Secret' && matchesName(selector, each))
      .map((each) => ({ ...each, resource })),
  );
}

function requireValidKey(key: string): void {
  if (isValidSecretKey(key)) return;
  // What was typed may be KEY=VALUE, so it is not shown.
  throw new SecretRefError(
    'usage',
    'a key has only letters, digits, "-", "_" and "."; the value is no argument, but comes from a prompt, stdin or --from-file',
  );
}

function requireNoTypoAmong(selector: KeySelector, keys: readonly string[]): void {
  requireNoTypo(
    selector,
    selector.key,
    // Findings name a Secret's key together with its field.
    keys.flatMap((key) => [key, `data.${key}`, `stringData.${key}`].map((spelling) => [spelling, key] as const)),
  );
}

async function requireRoomInEnvFile(
  context: StageContext,
  source: Source,
  selector: KeySelector,
  isEncrypted: boolean,
): Promise<void> {
  const { realPath = '' } = source;
  const readsFile = ({ files }: KustomizeGenerator): boolean =>
    files.some(({ path, key }) => key === undefined && context.kustomizations?.realPathOf(path) === realPath);
  if (!isEncrypted && !generatorsOf(context, selector).some(readsFile)) {
    if (!isEnvFileName(realPath) || selector.name !== undefined) throw missingKeyError(context, selector, []);
    throw new SecretRefError('not-found', `no secretGenerator lists ${selector.file} under envs; add it there`);
  }
  requireValidKey(selector.key);
  if (isEncrypted && selector.key.startsWith('sops_')) {
    throw new SecretRefError('usage', 'sops takes a key that begins with sops_ for its own; choose another');
  }
  // Every generator that reads the file gets the key, whatever its name.
  const generators = generatorsOf(context, { ...selector, name: undefined, namespace: undefined }).filter(readsFile);
  for (const generator of generators) requireNewToGenerator(context, generator, selector);
  requireNoTypoAmong(
    selector,
    parseEnvFile(source.text).map(({ key }) => key),
  );
}

/** Throws if the selector names a kustomization, and the key comes from a file that another generator reads too. */
export function requireOwnGeneratorFile(
  context: StageContext,
  selector: KeySelector,
  { onlyEnvFiles = false } = {},
): void {
  const { kustomizations: graph, resolver } = context;
  const named = resolver.stores.workspace.resolveBeside(selector.file);
  const everyGenerator = generatorsOf(context, { ...selector, name: undefined, namespace: undefined });
  const own = generatorsOf(context, selector).filter(({ resource }) => resource.source.realPath === named);
  for (const file of own.flatMap(({ files }) => files)) {
    if ((onlyEnvFiles && file.key !== undefined) || !keysFrom(context, file).includes(selector.key)) continue;
    const isSame = ({ path }: GeneratorFile): boolean => graph?.realPathOf(path) === graph?.realPathOf(file.path);
    if (everyGenerator.flatMap(({ files }) => files.filter(isSame)).length === 1) continue;
    const path = relative(resolver.stores.workspace.cwd, file.path);
    throw new SecretRefError(
      'conflict',
      `${selector.key} comes from ${path}, which is read in several places; give this generator a file of its own, or change it for all with -f ${path}`,
    );
  }
}

function keysFrom({ resolver }: StageContext, { key, path }: GeneratorFile): string[] {
  if (key !== undefined) return [key];
  const content = resolver.stores.workspace.contains(path) ? readRegularFile(path) : undefined;
  return parseEnvFile(content?.toString() ?? '').map((line) => line.key);
}

/** kustomize fails on a key that a generator has twice. */
function requireNewToGenerator(context: StageContext, generator: GeneratorInFile, selector: KeySelector): void {
  const { key } = selector;
  const { name, literals, files, resource } = generator;

  const origins = [
    { origin: 'a literal', keys: literals.map(({ text }) => text.slice(0, text.indexOf('='))) },
    ...files.map((file) => ({
      origin: file.writtenPath,
      keys: keysFrom(context, file),
    })),
  ];
  const { origin } = origins.find(({ keys }) => keys.includes(key)) ?? {};
  if (origin !== undefined) {
    throw new SecretRefError(
      'conflict',
      `the generator ${name} already has ${key} from ${origin}, and kustomize refuses a key twice; set it with -f ${resource.source.name}`,
    );
  }
}

function addEnvLine(context: StageContext, source: Source, key: string): void {
  const { text } = source;
  const ending = text.includes('\r\n') ? '\r\n' : '\n';
  const separator = text.endsWith('\n') || /^\uFEFF?$/.test(text) ? '' : ending;
  context.addEdits(source, [{ start: text.length, end: text.length, text: `${separator}${key}=${ending}` }]);
}

function addSecretKey(context: StageContext, secret: Resource, key: string): void {
  const [data, stringData] = [nodeAt(secret.root, 'data'), nodeAt(secret.root, 'stringData')];
  const isFilled = (map: Node | undefined): boolean => map?.kind === 'map' && map.pairs.length > 0;
  const isReference = stringData?.kind === 'scalar' && !isNull(stringData);
  const [field, map] =
    isReference || (isFilled(data) && !isFilled(stringData)) ? ['data', data] : ['stringData', stringData];
  if (map && map.kind !== 'map' && !isNull(map)) {
    throw new SecretRefError(
      'invalid-input',
      `${field} already holds something else; write the key into the Secret with the value ""`,
    );
  }
  context.addEdits(
    secret.source,
    map ? putField(secret, [field, key], '') : putField(secret, [field], new Map([[key, '']])),
  );
}

function addLiteral(context: StageContext, generator: GeneratorInFile, selector: KeySelector): void {
  const { resource, node } = generator;
  const list = kustomizeField(node, 'literals');
  const literal: Value = `${selector.key}=`;
  const edits =
    list?.kind === 'list' && list.items.length > 0
      ? putField({ ...resource, root: list }, [list.items.length], literal)
      : putField({ ...resource, root: node }, ['literals'], [literal]);
  context.addEdits(resource.source, edits);
}

function addToDocument(context: StageContext, document: Resource, values: ValueMap, selector: KeySelector): void {
  const empty = findField(values, selector);
  if (empty && !isSingleValue(empty.value)) {
    throw new SecretRefError('conflict', `${selector.key} is a map or list, whose values would be lost; name one key`);
  }
  // A value that is there, and that no stage saw, is shown under the name of its anchor.
  if (typeof empty?.value === 'string') throw new SecretRefError('invalid-input', SHARED_BY_ALIAS);
  const { path, wrap } = empty ? { path: empty.path, wrap: (value: Value) => value } : placeNewField(values, selector);
  context.addEdits(document.source, putField(document, path, wrap('')));
}
