import type { KeyObject } from 'node:crypto';
import { SecretRefError } from '../../core/errors.js';
import { formatSize, LIMITS } from '../../core/limits.js';
import type { ValueMap } from '../../core/value.js';
import { GitIgnoreChecker } from '../../project/git/git-ignore-checker.js';
import { wrapFragileText } from '../../sops/document/fragile-text.js';
import { isManifestDocument } from '../../sops/document/manifest.js';
import { EMPTY_SOPS_MAP, SOPS_FORMAT_VERSION, type SopsMap } from '../../sops/document/types.js';
import { unencryptedPaths, withValues } from '../../sops/document/values.js';
import { encryptMap } from '../../sops/encryption/encrypt.js';
import { signMetadata } from '../../sops/encryption/mac.js';
import { selectEverything } from '../../sops/encryption/selection.js';
import { replaceUnchangedFiles } from '../../sops/files/replace-files.js';
import { emitEncrypted, formatOfPath } from '../../sops/formats/index.js';
import { chooseKeyGroups, requestedKeys } from '../../sops/keys/choose.js';
import { warnIfRuleLacksKeys } from '../../sops/keys/left-out.js';
import { openDataKey } from '../../sops/keys/open-data-key.js';
import { addMasterKeys, createDataKey, missingMasterKeys } from '../../sops/keys/wrap-data-key.js';
import { WrongKeyError } from '../../sops/keys/wrong-key.js';
import { type DecryptedFile, withFileNameInErrors } from '../../sops/open.js';
import { SopsConfigFinder } from '../../sops/rules/config-finder.js';
import { configuredIndent } from '../../sops/rules/creation-rules.js';
import { shownPath } from '../../sops/shown-path.js';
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
  const ignoreChecker = new GitIgnoreChecker(context.cwd);
  const draft = async (request: WriteRequest): Promise<RenderedStore> => {
    requireWritable(request);
    const { file, revision } = await files.read(request.entry);
    const content = await withFileNameInErrors(request.entry.path, () => renderStore(request, file, context));
    return { content, revision, newlyEncrypted: file ? countUnencryptedValues(file) : 0 };
  };

  return {
    // Keys that already end in ~ get one more, so that no two meet.
    topLevelKey: (key) => (/^sops~*$/.test(key) ? `${key}~` : key),

    async isStale({ entry, encryption }) {
      const { file } = await files.read(entry);
      if (!file) return false;
      return missingMasterKeys(file.metadata, requestedKeys(encryption)).length > 0 || countUnencryptedValues(file) > 0;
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
      if (revision === undefined) await warnIfIgnored(path, ignoreChecker, context);
      return {};
    },
  };
}

/** Patterns such as `secrets*` and `*.enc` are common, and the references would be committed without their values. */
async function warnIfIgnored(path: string, checker: GitIgnoreChecker, context: StoreContext): Promise<void> {
  if (!(await checker.isIgnored(path))) return;
  context.warn(
    `git ignores ${shownPath(path, context)}, which holds the only copy of the values; change .gitignore and commit it`,
  );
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

async function renderStore(
  request: WriteRequest,
  existing: DecryptedFile | undefined,
  context: StoreContext,
): Promise<Buffer> {
  if (existing?.documents.some(isManifestDocument)) {
    throw new SecretRefError(
      'conflict',
      'it is a Kubernetes manifest, and a store would encrypt its kind and name too; choose another --to',
    );
  }
  const file = existing ?? (await createEmptyStore(request, context));
  const added = existing ? missingMasterKeys(file.metadata, requestedKeys(request.encryption)) : [];
  const metadata = await addMasterKeys(file.metadata, added, file.dataKey, keyAccessFor(request.entry, context));
  warnIfRuleLacksKeys(request.entry.path, added, context);
  const [first = EMPTY_SOPS_MAP, ...others] = file.documents;
  const values = file.layout.format === 'yaml' ? wrapFragileText(request.document) : request.document;
  const documents = [withValues(first, values), ...others];
  signStore(metadata, documents, file.dataKey);

  const encrypted = documents.map((document) => encryptMap(document, file.dataKey));
  const content = Buffer.from(emitEncrypted({ documents: encrypted, metadata, layout: file.layout }));
  if (content.length <= LIMITS.documentBytes) return content;
  throw new SecretRefError(
    'too-large',
    `it would grow beyond ${formatSize(LIMITS.documentBytes)}; ` +
      "use a file for each Secret, as in --to 'sops://secrets/{namespace}/{name}.enc'",
  );
}

/** Signs the documents in `metadata`, and makes it say that every value is encrypted. */
export function signStore(metadata: ValueMap, documents: readonly SopsMap[], dataKey: KeyObject): void {
  // The order of these steps is the order in which sops writes the fields of new metadata.
  metadata.delete('mac_only_encrypted');
  signMetadata(metadata, documents, dataKey);
  selectEverything(metadata);
  const version = metadata.get('version') ?? SOPS_FORMAT_VERSION;
  metadata.delete('version');
  metadata.set('version', version);
}

async function createEmptyStore({ entry, encryption }: WriteRequest, context: StoreContext): Promise<DecryptedFile> {
  const access = keyAccessFor(entry, context);
  const { dataKey, metadata } = await createDataKey(await chooseKeyGroups(entry.path, encryption, context), access);
  await openDataKey(metadata, access).catch((error: unknown) => {
    if (!(error instanceof WrongKeyError)) throw error;
    throw new SecretRefError(
      error.code,
      `not written, because you could not read it back (${error.reasons}); add a key of your own to the recipients ` +
        '(`kubectl secretref keygen` prints one), or use --encrypt, which needs only public keys',
    );
  });
  const format = formatOfEntry(entry);
  const [config] = new SopsConfigFinder(context.cwd).configsFor(entry.path);
  return { documents: [], metadata, dataKey, layout: { format, indent: configuredIndent(config, format) } };
}

function countUnencryptedValues({ documents }: DecryptedFile): number {
  return unencryptedPaths(documents).length;
}
