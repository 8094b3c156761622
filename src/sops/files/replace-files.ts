import { rmSync } from 'node:fs';
import { toSafeError } from '../../core/errors.js';
import { withFileLocks } from '../../system/lock.js';
import { readRegularFile } from '../../system/read-file.js';
import { writeFilesAtomically } from '../../system/write-files.js';
import { fileRevision } from './revision.js';

export interface FileReplacement {
  /** The real path, so that all writers take the same lock. */
  readonly path: string;
  /** The revision that the new content was made from. It is undefined for a file that did not exist. */
  readonly revision: string | undefined;
  /** Without content, the file is deleted. */
  readonly content: Uint8Array | undefined;
}

/** Replaces all the files, in order, or none. It returns false if another run has changed one since it was read. */
export function replaceUnchangedFiles(replacements: readonly FileReplacement[]): Promise<boolean> {
  const paths = replacements.map(({ path }) => path);
  return withFileLocks(paths, async () => {
    if (replacements.some(({ path, revision }) => fileRevision(readRegularFile(path)) !== revision)) return false;
    await writeFilesAtomically(replacements.flatMap(({ path, content }) => (content ? [{ path, content }] : [])));
    for (const { path, content } of replacements) {
      if (!content) deleteFile(path);
    }
    return true;
  });
}

function deleteFile(path: string): void {
  try {
    rmSync(path, { force: true });
  } catch (error) {
    throw toSafeError(error, `deleting ${path}`);
  }
}
