import { parseEncryptedFile } from '../files/encrypted-file.js';
import { keyField, keyGroupsId, keyGroupsOf } from '../keys/master-key.js';

/** What tells versions of a file apart by their data keys, for someone who cannot unwrap them. */
export interface DataKeySigns {
  /** Every wrapping gives other text, so two versions that share one of these share their data key. */
  readonly wrappedKeys: readonly string[];
  /** It is equal for versions with the same readers. */
  readonly readers: string;
}

/** It throws for a damaged file. */
export function readDataKeySigns(path: string, content: Uint8Array): DataKeySigns {
  const keyGroups = (parseEncryptedFile(path, content)?.parts ?? []).map(({ metadata }) => keyGroupsOf(metadata));
  return {
    wrappedKeys: keyGroups.flatMap(({ groups }) => groups.flat().map((key) => keyField(key, 'enc'))),
    readers: keyGroups.map(keyGroupsId).join('\n'),
  };
}
