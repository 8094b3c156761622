import { statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { readTextFile } from '../../system/read-file.js';
import { inheritedDescriptor, readPipe } from '../../system/read-pipe.js';
import { withoutByteOrderMark } from '../../yaml/encoding.js';
import { PROMPT_TIMEOUT_MS } from './prompting-program.js';

const MAX_PIPE_BYTES = 1024 * 1024;

/** A pipe gives its content once, so it is kept for as long as the process lives. */
const pipeContents = new Map<string, Promise<string>>();

/** The file in which sops always looks for age keys. */
export function defaultAgeKeyFile(): string {
  return join(userConfigFolder(), 'sops', 'age', 'keys.txt');
}

function userConfigFolder(): string {
  const { XDG_CONFIG_HOME: xdgFolder, AppData: appData = '' } = process.env;
  if (process.platform === 'win32') return appData;
  if (xdgFolder) return xdgFolder;
  return join(homedir(), process.platform === 'darwin' ? 'Library/Application Support' : '.config');
}

/** The path in SOPS_AGE_KEY_FILE. */
export function namedAgeKeyFile(): string | undefined {
  const path = process.env.SOPS_AGE_KEY_FILE || undefined;
  // Messages show the path, and people put the key itself there.
  if (!path?.includes('AGE-SECRET-KEY-')) return path;
  throw new SecretRefError('usage', 'SOPS_AGE_KEY_FILE holds a key and not a path; use SOPS_AGE_KEY for that');
}

/** Reads a key file, which may be a pipe. It returns undefined if there is none. */
export async function readAgeKeyFile(path: string): Promise<string | undefined> {
  if (!isPipe(path)) return readTextFile(path);
  return getOrCreate(pipeContents, path, async () => {
    const content = await readPipe(path, { maxBytes: MAX_PIPE_BYTES, timeoutMs: PROMPT_TIMEOUT_MS });
    return withoutByteOrderMark(content).toString();
  });
}

/** Whether the path is something that a child process could not read again. */
export function isPipe(path: string): boolean {
  if (inheritedDescriptor(path) !== undefined) return true;
  try {
    const stats = statSync(path);
    return stats.isFIFO() || stats.isCharacterDevice();
  } catch {
    return false;
  }
}
