import { SecretRefError } from '../../core/errors.js';
import type { ValueMap } from '../../core/value.js';
import {
  countUnencryptedValues,
  formatOfPath,
  isStaleStore,
  renderStore,
  replaceUnchangedFiles,
  shownPath,
  withFileNameInErrors,
} from '../../sops/index.js';
import type { StoreContext, StoreWriter, WriteRequest } from '../store.js';
import { type DecryptedFileCache, formatOfEntry, keyAccessFor } from './file-cache.js';

interface RenderedStore {
  readonly content: Buffer;
  /** The revision of the file that it was made from. */
  readonly revision?: string;
  readonly newlyEncrypted: number;
}

export function createSopsWriter(files: DecryptedFileCache, context: StoreContext): StoreWriter {
  // `check` makes the whole file, which `write` then need not do again.
  const drafts = new WeakMap<ValueMap, RenderedStore>();
  const draft = async (request: WriteRequest): Promise<RenderedStore> => {
    requireWritable(request);
    const { entry, document, encryption } = request;
    const { file, revision } = await files.read(entry);
    const change = { existing: file, format: formatOfEntry(entry), values: document, encryption };
    const access = { ...keyAccessFor(entry, context), file: entry.path };
    const content = await withFileNameInErrors(entry.path, () => renderStore(change, access));
    return { content, revision, newlyEncrypted: file ? countUnencryptedValues(file) : 0 };
  };

  return {
    // Keys that already end in ~ get one more, so that no two meet.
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
