import { existsSync, statSync } from 'node:fs';
import { SecretRefError } from '../../core/errors.js';
import type { OptionValues } from '../../core/options/option.js';
import type { KeySelector } from '../../operations/sites/find-key.js';
import type { KEY_FILE_OPTIONS } from './options.js';

type KeyFileOptions = OptionValues<typeof KEY_FILE_OPTIONS>;

/** It is undefined without `-f`. */
export function toKeySelector(
  key: string,
  { filename: file, name, namespace }: KeyFileOptions,
): KeySelector | undefined {
  if (file === undefined) {
    if (name === undefined && namespace === undefined) return undefined;
    throw new SecretRefError('usage', '--name and --namespace go with -f FILE');
  }
  if (key.includes('://')) throw new SecretRefError('usage', 'give either -f FILE and a key, or a reference');
  // The messages about a key name it, and this one may have a value in it.
  if (key === '' || key.replace(/\[name=[^\]=]+\]/g, '').includes('=')) {
    throw new SecretRefError('usage', 'give the key alone; a value is never an argument, since others can see those');
  }
  if (existsSync(file) && statSync(file).isDirectory()) {
    throw new SecretRefError('usage', `${file} is a directory; name the file that has the key, as ls shows it`);
  }
  return { file, key, name, namespace };
}
