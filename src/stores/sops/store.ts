import { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { decodeBase64, isNullLiteral, type Value, type ValueMap, valueAt } from '../../core/value.js';
import { type Params, type Reference, withParam } from '../../reference/reference.js';
import {
  type DecryptedFile,
  emitPlain,
  openSopsFile,
  SOPS_FORMATS,
  type SopsFormat,
  selectsEverything,
  valuesOfStore,
  withFileNameInErrors,
} from '../../sops/index.js';
import { parseValue } from '../../yaml/to-value.js';
import type { CreateStore, EntryLocator, EntryLookup, EntrySelection, StoreContext } from '../store.js';
import { examineFiles } from './examine.js';
import { DecryptedFileCache, formatOfEntry, keyAccessFor } from './file-cache.js';
import { createSopsWriter } from './writer.js';

/** Marks an entry that is wanted as a map, which saves printing it and parsing it again. */
const AS_MAP = 'as-map';

/** The documents of the files that were written as stores, and not by sops. */
const storeDocuments = new WeakSet<ValueMap>();
const mapParams = new WeakMap<Params, Map<SopsFormat, Params>>();

export const createSopsStore: CreateStore = (context) => {
  const files = new DecryptedFileCache(context);
  return {
    params: { format: 'open', key_type: 'open', region: 'open', profile: 'open', role_arn: 'role' },
    // Data in the reference itself still has the operator's keys used on it.
    reach: (reference) => (isInline(reference) ? 'remote' : 'file'),
    select: selectEntry,
    extract: extractValue,
    read: (entry) => (isInline(entry) ? readInline(entry, context) : readFile(entry, files)),
    async examine(selections) {
      return examineFiles(
        selections.map((each) => (isInline(each.entry) ? undefined : each)),
        context,
      );
    },
    writer: createSopsWriter(files, context),
  };
};

async function readFile(entry: EntryLocator, files: DecryptedFileCache): Promise<EntryLookup> {
  const { file, revision } = await files.read(entry);
  if (!file) return { found: false, message: `the SOPS file ${entry.path} does not exist, or is empty` };
  const value = await withFileNameInErrors(entry.path, async () => valueOfFile(file, entry));
  return { found: true, value, revision };
}

function readInline(entry: EntryLocator, context: StoreContext): Promise<EntryLookup> {
  return withFileNameInErrors('the SOPS data', async () => {
    const file = await openSopsFile(inlineContent(entry), formatOfEntry(entry), keyAccessFor(entry, context));
    return { found: true, value: valueOfFile(file, entry) };
  });
}

function selectEntry({ path, params, fragment }: Reference): EntrySelection {
  const named = params.get('format');
  if (named !== undefined && !SOPS_FORMATS.some((format) => format === named)) {
    throw new SecretRefError('invalid-reference', `format must be one of ${SOPS_FORMATS.join(', ')}`);
  }
  const keyType = params.get('key_type') ?? 'filepath';
  if (keyType !== 'filepath' && keyType !== 'base64') {
    throw new SecretRefError('invalid-reference', 'key_type must be filepath or base64');
  }
  // The format is fixed here, since a symbolic link may lead to a file with another extension.
  const format = formatOfEntry({ path, params });
  if (!fragment) return { entry: withParam({ path, params }, 'format', format), fragment };
  // A fragment needs keys, so a file whose extension says nothing is read as YAML.
  const keyedFormat = format === 'binary' && named !== 'binary' ? 'yaml' : format;
  return { entry: { path, params: paramsForMap(params, keyedFormat) }, fragment };
}

/** References that share their parameters share the result too, which keeps it cheap to tell their entries apart. */
function paramsForMap(params: Params, format: SopsFormat): Params {
  const byFormat = getOrCreate(mapParams, params, () => new Map<SopsFormat, Params>());
  return getOrCreate(byFormat, format, () => new Map(params).set('format', format).set(AS_MAP, 'true'));
}

/** Whether the reference's path is the encrypted file itself. */
function isInline({ params }: EntryLocator): boolean {
  return params.get('key_type') === 'base64';
}

function inlineContent({ path }: EntryLocator): Buffer {
  const standard = path.replaceAll('-', '+').replaceAll('_', '/');
  const content = decodeBase64(standard.padEnd(Math.ceil(standard.length / 4) * 4, '='));
  if (!content) throw new SecretRefError('invalid-reference', 'with key_type=base64 the path must be URL-safe base64');
  return content;
}

function valueOfFile(file: DecryptedFile, entry: EntryLocator): Value {
  const { documents, metadata } = file;
  const format = formatOfEntry(entry);
  if (!entry.params.has(AS_MAP)) return emitPlain(documents, format);
  if (format === 'binary') return parseValue(emitPlain(documents, format), 'the stored document');
  const document = valuesOfStore(file);
  if (selectsEverything(metadata)) storeDocuments.add(document);
  return document;
}

/** A null in a store is a value that `sops edit` has lost, since none is ever written there. */
function extractValue(document: Value, fragment: readonly string[]): Value | undefined {
  const value = valueAt(document, fragment);
  if (!(document instanceof Map) || !storeDocuments.has(document)) return value;
  const members = value instanceof Map ? [...value.values()] : [value];
  if (!members.some(isNullLiteral)) return value;
  throw new SecretRefError(
    'invalid-value',
    'the store holds null here, which `sops edit` leaves in place of text that begins with a tab and has a line break; ' +
      'restore the store from version control, or store the value again',
  );
}
