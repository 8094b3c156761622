import { SecretRefError } from '../../core/errors.js';
import { hasControllingTerminal } from '../../system/terminal-turns.js';
import type { KeyAccess, SopsContext } from '../context.js';
import { currentTimestamp } from '../document/scalars.js';
import { describeMasterKey, keyField, type MasterKey } from '../keys/master-key.js';
import { runPromptingProgram } from './prompting-program.js';

const MAX_OUTPUT_BYTES = 64 * 1024;

export async function unwrap(key: MasterKey, { context }: KeyAccess): Promise<Uint8Array> {
  // With --batch, gpg would not ask for a passphrase at the terminal.
  const args = hasControllingTerminal() ? ['--decrypt'] : ['--batch', '--decrypt'];
  const secret = await runGpg(args, keyField(key, 'enc'), `decrypt with ${describeMasterKey(key)}`, context);
  if (!secret) throw new SecretRefError('denied', 'gpg has no secret key for it, or could not unlock it');
  return secret;
}

export async function wrap(key: MasterKey, secret: Uint8Array, { context }: KeyAccess): Promise<MasterKey> {
  const fingerprint = keyField(key, 'fp');
  // A fingerprint names the key itself, so the web of trust has nothing to add.
  const trust = ['--trust-model', 'always'];
  const args = ['--batch', '--encrypt', '--armor', '--no-encrypt-to', ...trust, '--recipient', fingerprint];
  const message = await runGpg(args, secret, `encrypt for ${describeMasterKey(key)}`, context);
  if (!message) throw new SecretRefError('denied', `gpg has no usable public key ${fingerprint}; import it`);
  const fields = new Map([
    ['created_at', currentTimestamp()],
    ['enc', message.toString().replaceAll('\r\n', '\n').trim()],
    ['fp', fingerprint],
  ]);
  return { kind: 'pgp', fields };
}

/** Returns what gpg prints, or undefined if it fails. */
async function runGpg(
  args: readonly string[],
  input: string | Uint8Array,
  action: string,
  context: SopsContext,
): Promise<Buffer | undefined> {
  const program = process.env.SOPS_GPG_EXEC || 'gpg';
  const offline = ['--no-auto-key-locate', '--no-auto-key-retrieve'];
  const gpg = { program, args: [...offline, ...args], input, maxBytes: MAX_OUTPUT_BYTES };
  const result = await runPromptingProgram(gpg, { store: 'PGP', address: program, action }, context);
  if (!result) throw new SecretRefError('failed', `PGP keys need ${program}; install GnuPG or set SOPS_GPG_EXEC`);
  return result.status === 0 ? result.stdout : undefined;
}
