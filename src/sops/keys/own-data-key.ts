import { createHmac, type KeyObject, randomBytes } from 'node:crypto';
import { dirname } from 'node:path';
import { realPath, slashedRelative } from '../../system/paths.js';
import { RootFinder } from '../../system/roots.js';
import { type KeyGroups, keyGroupsId } from './master-key.js';

/*
 * Whoever could once unwrap a data key knows it for ever, and a file does not list those people: it may be a copy, or
 * `sops updatekeys` may have changed its readers. So each data key that is made here says what it was made for. Its
 * last bytes are a digest of the random ones, the file's path and the readers. To sops it is a key like any other, and
 * it stays through `sops edit`. The random part has 192 bits, where age's own file key has 128.
 */

export const DATA_KEY_BYTES = 32;
const RANDOM_BYTES = 24;

/** `file` is an absolute path. A key for standard input is no file's own. */
export function generateDataKey(readers: KeyGroups, file: string | undefined): Uint8Array {
  return Uint8Array.from(completeKey(randomBytes(RANDOM_BYTES), readers, file));
}

/** Whether this program made the key for this very path and these readers. Only then may it take a new value. */
export function isOwnDataKey(dataKey: KeyObject, readers: KeyGroups, file: string | undefined): boolean {
  const bytes = dataKey.export();
  return file !== undefined && bytes.equals(completeKey(bytes.subarray(0, RANDOM_BYTES), readers, file));
}

function completeKey(random: Buffer, readers: KeyGroups, file: string | undefined): Buffer {
  const purpose = JSON.stringify([file === undefined ? '' : pathInEveryClone(realPath(file)), keyGroupsId(readers)]);
  return Buffer.concat([random, createHmac('sha256', random).update(purpose).digest()], DATA_KEY_BYTES);
}

function pathInEveryClone(file: string): string {
  const roots = new RootFinder();
  const root = roots.workTreeOf(dirname(file)) ?? roots.projectRootOf(dirname(file));
  return root === undefined ? file : slashedRelative(root, file);
}
