import { resolve } from 'node:path';
import { StoreWideError, toSafeError } from '../../core/errors.js';
import type { NamedSetting } from '../../system/environment.js';
import { readTextFile } from '../../system/read-file.js';

/** Reads the file that a setting names. Errors never show the path, since a common slip is to give the content. */
export function readSettingFile({ name, value }: NamedSetting, cwd: string): string {
  const path = resolve(cwd, value);
  let content: string | undefined;
  try {
    content = readTextFile(path);
  } catch (error) {
    const cause = toSafeError(error, 'reading it').message.replace(path, 'it');
    throw new StoreWideError('invalid-input', `${name} must name a file, but ${cause}`);
  }
  if (content === undefined) throw new StoreWideError('invalid-input', `the file that ${name} names does not exist`);
  return content;
}
