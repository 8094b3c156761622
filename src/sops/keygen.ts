import { closeSync, existsSync, fsyncSync, mkdirSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { SecretRefError, systemErrorCode, toSafeError } from '../core/errors.js';
import { withSignalsHandled } from '../system/signals.js';

import { currentTimestamp } from './document/scalars.js';
import { ageRecipientOf, generateAgeKeyPair } from './key-services/age-cipher.js';
import { NEEDS_SOPS, parseAgeIdentities, pluginRecipientIn } from './key-services/age-identities.js';
import { defaultAgeKeyFile, namedAgeKeyFile, readAgeKeyFile } from './key-services/age-key-files.js';

export interface AgeKeyFile {
  readonly path: string;
  /** A dry run has none for a new key, since whatever was encrypted for it would be lost. */
  readonly recipient?: string;
  /** It is false if the file already had a key. */
  readonly created: boolean;
}

/** Makes an age key where sops looks for one. It never overwrites. */
export async function generateAgeKey(dryRun = false): Promise<AgeKeyFile> {
  const path = resolve(namedAgeKeyFile() ?? defaultAgeKeyFile());
  if (dryRun && !existsSync(path)) return { path, created: true };
  const { identity, recipient } = await generateAgeKeyPair();
  const content = `# created: ${currentTimestamp()}\n# public key: ${recipient}\n${identity}\n`;
  if (!dryRun && (await withSignalsHandled(() => createPrivateFile(path, content))))
    return { path, recipient, created: true };

  const text = (await readAgeKeyFile(path)) ?? '';
  const [existing] = parseAgeIdentities(text);
  const existingRecipient = existing ? await ageRecipientOf(existing) : pluginRecipientIn(text);
  if (existingRecipient) return { path, recipient: existingRecipient, created: false };
  const state = NEEDS_SOPS.test(text)
    ? 'holds a key whose public half a passphrase or a plugin hides'
    : 'exists but holds no age key';
  throw new SecretRefError('conflict', `${path} ${state}; for a new key, set SOPS_AGE_KEY_FILE to another path`);
}

/** Returns false if there is a file already. */
function createPrivateFile(path: string, content: string): boolean {
  let descriptor: number | undefined;
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    descriptor = openSync(path, 'wx', 0o600);
    writeFileSync(descriptor, content);
    fsyncSync(descriptor);
    return true;
  } catch (error) {
    if (descriptor !== undefined) rmSync(path, { force: true });
    else if (systemErrorCode(error) === 'EEXIST') return false;
    throw toSafeError(error, `writing ${path}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
