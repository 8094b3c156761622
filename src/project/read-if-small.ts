import { LIMITS } from '../core/limits.js';
import { readRegularFile } from '../system/read-file.js';
import { decodeText } from '../yaml/encoding.js';

/** Reads a file that a search of the tree has come across. One that is absent, too large or closed to this user gives nothing. */
export function readIfSmall(path: string, limit: number = LIMITS.documentBytes): Buffer | undefined {
  try {
    return readRegularFile(path, limit);
  } catch {
    return undefined;
  }
}

/** The same as text. It is empty too for a file that is no text. */
export function readTextOrNothing(path: string): string {
  try {
    return decodeText(readIfSmall(path) ?? Buffer.alloc(0)).text;
  } catch {
    return '';
  }
}
