import type { KeyObject } from 'node:crypto';
import { resolve } from 'node:path';
import { SecretRefError, StoreWideError } from '../core/errors.js';
import { getOrCreate } from '../core/util/get-or-create.js';
import type { ValueMap } from '../core/value.js';
import type { KeyAccess, SopsContext } from './context.js';
import type { SopsFile, SopsFormat } from './document/types.js';
import { decryptDocuments } from './encryption/decrypt.js';
import { fileRevision } from './files/revision.js';
import { parseSopsFile } from './formats/index.js';
import { loadAgeIdentities } from './key-services/age-identities.js';
import { defaultAgeKeyFile, isPipe, namedAgeKeyFile } from './key-services/age-key-files.js';
import { describeMasterKey, keyField, keyGroupsOf, type MasterKey } from './keys/master-key.js';
import { unlockDataKey } from './keys/open-data-key.js';

/** A file whose values are decrypted and whose MAC has been checked. */
export interface DecryptedFile extends SopsFile {
  readonly metadata: ValueMap;
  readonly dataKey: KeyObject;
}

interface OpenedFile {
  readonly file: DecryptedFile;
  readonly openedBy: readonly MasterKey[];
}

/** The files that were opened ahead go by their content, so one that has changed since is opened anew. */
const openedAhead = new Map<string, Promise<OpenedFile | undefined>>();

export async function openSopsFile(content: Uint8Array, format: SopsFormat, access: KeyAccess): Promise<DecryptedFile> {
  const opened = openedAhead.size > 0 ? await openedAhead.get(contentName(content, format)) : undefined;
  if (!opened) return (await decrypt(parseSopsFile(content, format), access)).file;
  for (const key of opened.openedBy) access.context.log(`SOPS: opened ${access.file} with ${describeMasterKey(key)}`);
  return opened.file;
}

/**
 * Gives a function that opens a file before `openSopsFile` asks for it, and keeps it until the process ends. The need
 * is only a guess, so nobody must notice: a failure is left for the real read to meet, and only age keys that lie on
 * this machine are used. It gives undefined if there is none, or if getting one could run a program or ask a question.
 */
export async function prepareOpenAhead(
  cwd: string,
): Promise<((content: Uint8Array, format: SopsFormat) => Promise<unknown>) | undefined> {
  const keyFiles = [namedAgeKeyFile() ?? [], defaultAgeKeyFile()].flat();
  if (process.env.SOPS_AGE_KEY_CMD || keyFiles.some((path) => isPipe(resolve(cwd, path)))) return undefined;
  const context: SopsContext = { cwd, call: refuse, requireAllowed: refuse, warn() {}, log() {} };
  const { native, needSops } = await loadAgeIdentities(context, '');
  if (needSops || native.length === 0) return undefined;

  const open = async (content: Uint8Array, format: SopsFormat): Promise<OpenedFile | undefined> => {
    const parsed = parseSopsFile(content, format);
    const isForAgeAlone = parsed.metadata && keyGroupsOf(parsed.metadata).groups.flat().every(isNativeAgeKey);
    return isForAgeAlone ? decrypt(parsed, { context }) : undefined;
  };
  return (content, format) =>
    getOrCreate(openedAhead, contentName(content, format), () => open(content, format).catch(() => undefined));
}

/** Puts the file's name before the message of a failure. Every reference into the file fails alike. */
export async function withFileNameInErrors<T>(name: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof SecretRefError) || error.code === 'interrupted') throw error;
    throw new StoreWideError(error.code, `${name}: ${error.message}`);
  }
}

async function decrypt({ documents, metadata, layout }: SopsFile, access: KeyAccess): Promise<OpenedFile> {
  if (!metadata) {
    throw new SecretRefError('invalid-input', 'it is not encrypted with SOPS: it has no sops metadata');
  }
  const { dataKey, openedBy } = await unlockDataKey(metadata, access);
  return { file: { documents: decryptDocuments(documents, metadata, dataKey), metadata, layout, dataKey }, openedBy };
}

/** An SSH key is left to the sops program, which may ask for its passphrase. */
function isNativeAgeKey(key: MasterKey): boolean {
  return key.kind === 'age' && keyField(key, 'recipient').startsWith('age1');
}

function contentName(content: Uint8Array, format: SopsFormat): string {
  return `${format} ${fileRevision(content)}`;
}

function refuse(): never {
  throw new SecretRefError('refused', 'no program or service is called for a file that may not be needed');
}
