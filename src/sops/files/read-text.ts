import { readRegularFile } from '../../system/read-file.js';
import { withoutByteOrderMark } from '../../yaml/encoding.js';

/** Reads a key file or a config, and returns undefined if there is none. */
export function readTextFile(path: string): string | undefined {
  const content = readRegularFile(path);
  return content && withoutByteOrderMark(content).toString();
}
