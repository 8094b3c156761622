import { SecretRefError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { InputSource } from '../../project/input.js';
import { bytesOf } from '../../project/input.js';
import { readRegularFile } from '../../system/read-file.js';
import { writeFilesAtomically } from '../../system/write-files.js';

/** Replaces the files whose text has changed, in their own encoding, and gives their paths. */
export async function writeInPlace(sources: readonly InputSource[], texts: readonly string[]): Promise<string[]> {
  const writes = sources.flatMap((source, index) => {
    const { path, text } = source;
    const newText = texts[index] ?? text;
    if (path === undefined || newText === text) return [];
    const content = bytesOf(source, newText);
    const onDisk = readRegularFile(path, LIMITS.inputBytes);
    // A run that went on beside this one may have made the very same change.
    if (onDisk?.equals(content)) return [];
    if (!onDisk?.equals(bytesOf(source))) {
      throw new SecretRefError(
        'conflict',
        `${path} was changed by something else during the run, so no manifest was written; run again`,
      );
    }
    return [{ path, content }];
  });
  await writeFilesAtomically(writes);
  return writes.map(({ path }) => path);
}
