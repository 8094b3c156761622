import type { KeyObject } from 'node:crypto';
import { SecretRefError } from '../../core/errors.js';
import type { ValueMap } from '../../core/value.js';
import type { KeyAccess } from '../context.js';
import type { SopsMap } from '../document/types.js';
import { decryptDocuments } from '../encryption/decrypt.js';
import { decryptMac } from '../encryption/mac.js';
import { type EncryptedFile, type EncryptedPart, parseEncryptedFile } from '../files/encrypted-file.js';
import { hasConflictMarkers } from '../formats/index.js';
import { type KeyGroups, keyGroupsOf } from '../keys/master-key.js';
import { openDataKey } from '../keys/open-data-key.js';
import { WrongKeyError } from '../keys/wrong-key.js';
import { withFileNameInErrors } from '../open.js';
import type { ThreeWay } from './merge-maps.js';

/** One version of a file that is being merged. */
export interface FileVersion {
  readonly file: EncryptedFile;
  readonly metadata: ValueMap;
  readonly keyGroups: KeyGroups;
  /** They are decrypted, and their MAC has been checked, unless there is no `dataKey`. */
  readonly documents: readonly SopsMap[];
  /** Only the base may lack it. Its values then differ from those of both sides, which can stop a merge but not spoil it. */
  readonly dataKey?: KeyObject;
}

const VERSION_NAMES = { ours: 'our side', theirs: 'their side', base: 'the common ancestor' } as const;
type VersionName = keyof typeof VERSION_NAMES;

/** Opens the three versions. One that is absent or empty stays undefined. */
export async function openVersions(
  path: string,
  contents: ThreeWay<Buffer | undefined>,
  access: KeyAccess,
): Promise<ThreeWay<FileVersion | undefined>> {
  const files = new Map<VersionName, EncryptedFile>();
  for (const name of ['ours', 'theirs', 'base'] as const) {
    const content = contents[name];
    // After crossing merges, git makes up an ancestor, which may hold a conflict itself.
    if (!content?.length || (name === 'base' && hasConflictMarkers(content.toString()))) continue;
    files.set(name, await withFileNameInErrors(VERSION_NAMES[name], async () => parseVersion(path, content)));
  }

  // Versions often share a data key, and unwrapping it may take a call to a service or a touch of a hardware key.
  const dataKeys: KeyObject[] = [];
  const failures = new Map<VersionName, SecretRefError>();
  const knownKeyOf = (file: EncryptedFile): KeyObject | undefined =>
    dataKeys.find((dataKey) => decryptMac(onlyPartOf(file).metadata, dataKey) !== undefined);
  const ownKeys = new Map<VersionName, KeyObject>();
  for (const [name, file] of files) {
    try {
      const dataKey = knownKeyOf(file) ?? (await openDataKey(onlyPartOf(file).metadata, access));
      ownKeys.set(name, dataKey);
      dataKeys.push(dataKey);
    } catch (error) {
      if (!(error instanceof WrongKeyError)) throw error;
      failures.set(name, error);
    }
  }

  const decrypt = (name: VersionName): Promise<FileVersion | undefined> =>
    withFileNameInErrors(VERSION_NAMES[name], async () => {
      const file = files.get(name);
      if (!file) return undefined;
      const dataKey = ownKeys.get(name) ?? knownKeyOf(file);
      if (!dataKey && name !== 'base') throw failures.get(name);
      const { metadata, documents } = onlyPartOf(file);
      const decrypted = dataKey ? decryptDocuments(documents, metadata, dataKey) : documents;
      return { file, metadata, keyGroups: keyGroupsOf(metadata), documents: decrypted, dataKey };
    });
  return { ours: await decrypt('ours'), theirs: await decrypt('theirs'), base: await decrypt('base') };
}

function parseVersion(path: string, content: Buffer): EncryptedFile {
  const file = parseEncryptedFile(path, content);
  if (!file) throw new SecretRefError('invalid-input', 'it is not encrypted with SOPS');
  onlyPartOf(file);
  return file;
}

function onlyPartOf({ parts: [part, ...others], hasPlainContent }: EncryptedFile): EncryptedPart {
  if (part && others.length === 0 && !hasPlainContent) return part;
  throw new SecretRefError(
    'invalid-input',
    'its documents were not all encrypted together, so it has to be merged by hand',
  );
}

/** Whether the content is one encrypted whole. A damaged file counts, so that the merge says what is wrong with it. */
export function mayMergeByKey(path: string, content: Uint8Array): boolean {
  try {
    const file = parseEncryptedFile(path, content);
    return file?.parts.length === 1 && !file.hasPlainContent;
  } catch (error) {
    if (error instanceof SecretRefError) return true;
    throw error;
  }
}
