import {
  accessSync,
  closeSync,
  constants,
  existsSync,
  fchmodSync,
  fchownSync,
  fsyncSync,
  mkdirSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  type Stats,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { SecretRefError, toSafeError } from '../core/errors.js';
import { showSignOfLife, withProgress } from '../core/progress.js';
import { withSignalsHandled, yieldToSignals } from './signals.js';

export interface FileWrite {
  readonly path: string;
  readonly content: Uint8Array;
  /** The permissions to set. By default an existing file keeps its own. */
  readonly mode?: number;
}

/** A file whose new content has been written beside it, and only has to be renamed into place. */
interface StagedFile {
  readonly temporaryPath: string;
  readonly targetPath: string;
}

/**
 * Replaces each file atomically and durably. All are written beside their targets before the first is renamed, so a
 * full disk, a read-only folder or a signal changes none. No signal is handled between the renames.
 */
export async function writeFilesAtomically(writes: readonly FileWrite[]): Promise<void> {
  const staged: StagedFile[] = [];
  const discard = (): void => {
    for (const { temporaryPath } of staged.splice(0)) rmSync(temporaryPath, { force: true });
  };
  await withSignalsHandled(async () => {
    let currentPath = '';
    try {
      for (const write of withProgress('writing files', writes)) {
        currentPath = write.path;
        stageFile(write, staged);
        await yieldToSignals();
      }
      // This is a pass of its own, since a file that has not reached the disk is removed many times faster on Ctrl-C.
      for (const { temporaryPath, targetPath } of withProgress('saving files', staged)) {
        currentPath = targetPath;
        syncToDisk(temporaryPath, 'r+');
        await yieldToSignals();
      }
      for (const { temporaryPath, targetPath } of withProgress('replacing files', staged)) {
        currentPath = targetPath;
        renameSync(temporaryPath, targetPath);
      }
    } catch (error) {
      discard();
      throw toSafeError(error, `writing ${currentPath}`);
    }
    for (const folder of new Set(staged.splice(0).map(({ targetPath }) => dirname(targetPath)))) {
      syncFolder(folder);
      showSignOfLife();
      await yieldToSignals();
    }
  }, discard);
}

/** Writes the content to a temporary file. It joins `staged` as soon as it exists, so that a failure removes it. */
function stageFile({ path, content, mode }: FileWrite, staged: StagedFile[]): void {
  const targetPath = existsSync(path) ? realpathSync(path) : path;
  const existing = statSync(targetPath, { throwIfNoEntry: false });
  if (existing && !existing.isFile()) throw new SecretRefError('failed', `${path} is not a regular file`);
  if (existing) accessSync(targetPath, constants.W_OK);
  mkdirSync(dirname(targetPath), { recursive: true });

  const temporaryPath = temporaryPathBeside(targetPath);
  // The copy of an existing file is private until it has that file's owner and mode.
  const initialMode = existing ? 0o600 : (mode ?? 0o666);
  const descriptor = openSync(temporaryPath, 'wx', initialMode);
  staged.push({ temporaryPath, targetPath });
  try {
    if (existing) {
      keepOwner(descriptor, existing);
      fchmodSync(descriptor, mode ?? existing.mode & 0o7777);
    }
    writeFileSync(descriptor, content);
  } finally {
    closeSync(descriptor);
  }
}

function temporaryPathBeside(path: string): string {
  // A long name is cut, so that the suffix does not take it over the file system's limit.
  const name = basename(path).slice(0, 100);
  const suffix = Math.random().toString(36).slice(2);
  return join(dirname(path), `.${name}.${suffix}.tmp`);
}

function keepOwner(descriptor: number, { uid, gid }: Stats): void {
  try {
    fchownSync(descriptor, uid, gid);
  } catch {
    // Only root may give a file away.
  }
}

function syncFolder(folder: string): void {
  try {
    syncToDisk(folder, 'r');
  } catch {
    // Windows and some file systems cannot sync a folder.
  }
}

/** Windows syncs a file only if it is open for writing, which a folder cannot be. */
function syncToDisk(path: string, flags: 'r' | 'r+'): void {
  const descriptor = openSync(path, flags);
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}
