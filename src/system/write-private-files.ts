import { mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { toSafeError } from '../core/errors.js';
import { withSignalsHandled } from './signals.js';
import type { FileWrite } from './write-files.js';

/**
 * Writes files that hold values straight to their names, since a temporary file would outlive a killed run.
 * After a failure the new files are removed and the old ones put back. A signal waits until all are written.
 */
export function writePrivateFiles(writes: readonly FileWrite[]): Promise<void> {
  return withSignalsHandled(() => writeOrRestore(writes));
}

function writeOrRestore(writes: readonly FileWrite[]): void {
  const touched: { readonly path: string; readonly previous: FileWrite | undefined }[] = [];
  for (const write of writes) {
    const { path } = write;
    try {
      const stats = statSync(path, { throwIfNoEntry: false });
      const previous = stats && { path, content: readFileSync(path), mode: stats.mode & 0o777 };
      mkdirSync(dirname(path), { recursive: true });
      // The file is made anew, so that nobody who has the old one open or linked sees the values.
      rmSync(path, { force: true });
      touched.push({ path, previous });
      createFile(write);
    } catch (error) {
      for (const file of touched) rmSync(file.path, { force: true });
      for (const file of touched) if (file.previous) createFile(file.previous);
      throw toSafeError(error, `writing ${path}`);
    }
  }
}

function createFile({ path, content, mode }: FileWrite): void {
  writeFileSync(path, content, { flag: 'wx', mode });
}
