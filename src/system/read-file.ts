import { closeSync, constants, fstatSync, openSync, readFileSync, readSync } from 'node:fs';
import { SecretRefError, systemErrorCode, toSafeError } from '../core/errors.js';
import { formatSize, LIMITS } from '../core/limits.js';
import { showSignOfLife } from '../core/progress.js';
import { withoutByteOrderMark } from '../yaml/encoding.js';

/** Reads a regular file, or returns undefined if there is none. Devices and pipes are refused, since they may never end. */
export function readRegularFile(path: string, limit: number = LIMITS.valueBytes): Buffer | undefined {
  showSignOfLife();
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const stats = fstatSync(descriptor);
    if (!stats.isFile()) throw new SecretRefError('invalid-input', `${path} is not a regular file`);
    if (stats.size > limit) throw new SecretRefError('too-large', `${path} is larger than ${formatSize(limit)}`);
    // One read is enough, unless the size was wrong, as it is in /proc. The extra byte shows whether more follows.
    const bytes = Buffer.allocUnsafe(stats.size + 1);
    const bytesRead = readSync(descriptor, bytes, 0, bytes.length, 0);
    return bytesRead === stats.size ? bytes.subarray(0, bytesRead) : readFileSync(descriptor);
  } catch (error) {
    const code = systemErrorCode(error);
    if (code === 'ENOENT' || code === 'ENOTDIR') return undefined;
    throw toSafeError(error, `reading ${path}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** Reads a file of keys, credentials or settings, and returns undefined if there is none. */
export function readTextFile(path: string): string | undefined {
  const content = readRegularFile(path);
  return content && withoutByteOrderMark(content).toString();
}
