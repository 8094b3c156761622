import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import type { Value, ValueMap } from '../../core/value.js';
import { withTemporaryFolder } from '../../system/temporary-folder.js';
import { toJson } from '../../yaml/json.js';
import type { KeyAccess, SopsContext } from '../context.js';
import { currentTimestamp } from '../document/scalars.js';
import { SOPS_FORMAT_VERSION } from '../document/types.js';
import { parseSopsFile } from '../formats/index.js';
import { describeMasterKey, keyField, type MasterKey, masterKeysIn } from '../keys/master-key.js';
import { ageDecrypt, ageEncrypt, generateAgeKeyPair } from './age-cipher.js';
import { environmentWithAgeKeys } from './age-identities.js';
import { requireAllowedAddress } from './allowed-address.js';
import { runPromptingProgram } from './prompting-program.js';

/*
 * sops has no command that wraps or unwraps a data key, but `updatekeys` moves one from a key to another. One of the
 * two is an age key that exists only in memory. So sops sees one checked entry and no value, and the temporary file
 * holds nothing in clear.
 */

interface Rewrapping {
  /** The entry that wraps the data key now. */
  readonly from: MasterKey;
  readonly to: MasterKey;
  /** The one of the two that is the user's, for messages. */
  readonly subject: MasterKey;
  readonly env: NodeJS.ProcessEnv;
}

export async function unwrap(key: MasterKey, { context }: KeyAccess): Promise<Uint8Array> {
  requireAllowedAddress(key, context);
  const { identity, recipient } = await generateAgeKeyPair();
  const to: MasterKey = { kind: 'age', fields: mapOf({ recipient }) };
  const env = await environmentWithAgeKeys(context.cwd);
  const rewrapped = await rewrapDataKey({ from: key, to, subject: key, env }, context);
  const secret = rewrapped && (await ageDecrypt({ secretKey: identity }, keyField(rewrapped, 'enc')));
  if (!secret) throw new SecretRefError('denied', 'sops could not use it; `sops decrypt` on the file shows why');
  return secret;
}

export async function wrap(key: MasterKey, secret: Uint8Array, { context }: KeyAccess): Promise<MasterKey> {
  requireAllowedAddress(key, context);
  const { identity, recipient } = await generateAgeKeyPair();
  const from: MasterKey = { kind: 'age', fields: mapOf({ recipient, enc: await ageEncrypt(recipient, secret) }) };
  // The user's own keys are not needed, and sops would ask for their passphrases.
  const env = { ...process.env, SOPS_AGE_KEY: identity, SOPS_AGE_KEY_FILE: undefined, SOPS_AGE_KEY_CMD: undefined };
  const rewrapped = await rewrapDataKey({ from, to: key, subject: key, env }, context);
  if (rewrapped) return rewrapped;
  const cause = `sops could not encrypt for ${describeMasterKey(key)}`;
  throw new SecretRefError('denied', `${cause}; check it and your credentials`);
}

/** Returns the new entry, or undefined if sops fails. */
async function rewrapDataKey(
  { from, to, subject, env }: Rewrapping,
  context: SopsContext,
): Promise<MasterKey | undefined> {
  return withTemporaryFolder(async (folder) => {
    const file = join(folder, 'key.json');
    const config = join(folder, 'config.yaml');
    writeFileSync(file, toJson(emptyFileFor(from)));
    writeFileSync(config, toJson(configFor(to)));
    const args = ['--config', config, 'updatekeys', '--yes', file];
    const call = { store: 'SOPS', address: 'the sops program', action: `use ${describeMasterKey(subject)}` };
    const result = await runPromptingProgram({ program: 'sops', args, env }, call, context);
    if (!result) {
      throw new SecretRefError('failed', `${describeMasterKey(subject)} needs the sops program; install it on PATH`);
    }
    if (result.status !== 0) return undefined;
    const entries = masterKeysIn(parseSopsFile(readFileSync(file), 'json').metadata ?? new Map());
    return entries.find((entry) => entry.kind === to.kind && keyField(entry, 'enc') !== keyField(from, 'enc'));
  });
}

/** A SOPS file that has this one key and no value. */
function emptyFileFor({ kind, fields }: MasterKey): ValueMap {
  return mapOf({
    sops: mapOf({ [kind]: [fields], lastmodified: currentTimestamp(), mac: '', version: SOPS_FORMAT_VERSION }),
  });
}

/** A `.sops.yaml` that names this one key for every file. */
function configFor(key: MasterKey): ValueMap {
  const spelling = key.kind === 'age' ? keyField(key, 'recipient') : key.fields;
  const group = mapOf({ [key.kind]: [spelling] });
  return mapOf({ creation_rules: [mapOf({ key_groups: [group] })] });
}

function mapOf(fields: Readonly<Record<string, Value>>): ValueMap {
  return new Map(Object.entries(fields));
}
