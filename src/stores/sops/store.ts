import { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { decodeBase64, isNullLiteral, type Value, type ValueMap, valueAt } from '../../core/value.js';
import { type Params, type Reference, withParam } from '../../reference/reference.js';
import {
  countUnencryptedValues,
  type DecryptedFile,
  emitPlain,
  formatOfPath,
  isStaleStore,
  openSopsFile,
  renderStore,
  replaceUnchangedFiles,
  SOPS_FORMATS,
  type SopsFormat,
  selectsEverything,
  shownPath,
  valuesOfStore,
  withFileNameInErrors,
} from '../../sops/index.js';
import { parseValue } from '../../yaml/to-value.js';
import type {
  CreateStore,
  EntryLocator,
  EntryLookup,
  EntrySelection,
  StoreContext,
  StoreWriter,
  WriteRequest,
} from '../store.js';
import { examineFiles } from './examine.js';
import { DecryptedFileCache, formatOfEntry, keyAccessFor } from './file-cache.js';

interface RenderedStore {
  readonly content: Buffer;
  /** The revision of the file that it was made from. */
  readonly revision?: string;
  readonly newlyEncrypted: number;
}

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
    opensSopsFiles: true,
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

function createSopsWriter(files: DecryptedFileCache, context: StoreContext): StoreWriter {
  // `check` makes the whole file, which `write` then need not do again.
  const drafts = new WeakMap<ValueMap, RenderedStore>();
  const draft = async (request: WriteRequest): Promise<RenderedStore> => {
    requireWritable(request);
    const { entry, document, encryption } = request;
    const { file, revision } = await files.read(entry);
    const change = { existing: file, format: formatOfEntry(entry), values: document, encryption };
    const access = { ...keyAccessFor(entry, context), file: entry.path };
    const content = await withFileNameInErrors(shownPath(entry.path, context), () => renderStore(change, access));
    return { content, revision, newlyEncrypted: file ? countUnencryptedValues(file) : 0 };
  };

  return {
    // sops keeps its metadata under the key `sops`, so ours becomes `sops~`. `sops~` becomes `sops~~`, so that no two meet.
    topLevelKey: (key) => (/^sops~*$/.test(key) ? `${key}~` : key),

    async isStale({ entry, encryption }) {
      const { file } = await files.read(entry);
      return file !== undefined && isStaleStore(file, encryption);
    },

    async check(request) {
      drafts.set(request.document, await draft(request));
    },

    async write(request) {
      const { path } = request.entry;
      const { content, revision, newlyEncrypted } = drafts.get(request.document) ?? (await draft(request));
      drafts.delete(request.document);
      if (revision !== request.current.revision) return 'conflict';
      const written = await replaceUnchangedFiles([{ path, revision, content }]);
      if (!written) return 'conflict';
      if (newlyEncrypted > 0) {
        context.warn(
          `${shownPath(path, context)} held values in clear (${newlyEncrypted}); a store encrypts every value, so now it does`,
        );
      }
      return {};
    },
  };
}

function requireWritable({ entry }: WriteRequest): void {
  if (entry.params.get('key_type') === 'base64' || !['yaml', 'json'].includes(formatOfEntry(entry))) {
    throw new SecretRefError('usage', 'a SOPS store must be a YAML or JSON file, such as sops://secrets.enc');
  }
  // References name the real file and no format, so its extension decides how they read it. JSON is YAML too.
  const byName = formatOfPath(entry.path);
  const isReadBack = byName === formatOfEntry(entry) || byName === 'yaml' || byName === 'binary';
  if (!isReadBack) {
    throw new SecretRefError(
      'usage',
      `${entry.path} would be written as ${formatOfEntry(entry)} and read as ${byName}; give it another extension`,
    );
  }
}
