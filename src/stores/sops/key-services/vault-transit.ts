import { SecretRefError } from '../../../core/errors.js';
import { decodeBase64, encodeBase64 } from '../../../core/value.js';
import type { KeyAccess } from '../../../sops/index.js';
import { keyField, type MasterKey, PerRunCache, requireAllowedAddress, withWrappedKey } from '../../../sops/index.js';
import type { StoreContext } from '../../store.js';
import type { VaultRequest } from '../../vault/client.js';
import { VAULT } from '../../vault/product.js';
import { openVaultSession, type VaultSession } from '../../vault/session.js';

const sessions = new PerRunCache<VaultSession>();

export async function unwrap(key: MasterKey, { context }: KeyAccess<StoreContext>): Promise<Uint8Array> {
  const plaintext = await callTransit(key, 'decrypt', ['ciphertext', keyField(key, 'enc')], 'plaintext', context);
  return decodeBase64(plaintext) ?? new Uint8Array();
}

export async function wrap(
  key: MasterKey,
  secret: Uint8Array,
  { context }: KeyAccess<StoreContext>,
): Promise<MasterKey> {
  return withWrappedKey(
    key,
    await callTransit(key, 'encrypt', ['plaintext', encodeBase64(secret)], 'ciphertext', context),
  );
}

async function callTransit(
  key: MasterKey,
  verb: string,
  input: readonly [string, string],
  output: string,
  context: StoreContext,
): Promise<string> {
  requireAllowedAddress(key, context);
  const address = keyField(key, 'vault_address');
  requireOnSopsAllowlist(address);
  const session = await sessions.get(context, address, async () =>
    openVaultSession(VAULT, new Map([['address', address]]), context),
  );
  const path = `${keyField(key, 'engine_path')}/${verb}/${keyField(key, 'key_name')}`;
  const request: VaultRequest = { verb: 'write', path, body: new Map([input]), action: `${verb} a SOPS data key` };
  const reply = await session.send(request);
  const text = reply.ok ? reply.textAt('data', output) : undefined;
  if (!text) throw await session.responseError(reply, request);
  return text;
}

/** Whoever limits the addresses for sops means it for these files, whichever program reads them. */
function requireOnSopsAllowlist(address: string): void {
  const list = process.env.SOPS_HC_VAULT_ALLOWLIST || 'all';
  if (list === 'all') return;
  const withFinalSlash = (url: string): string => url.trim().replace(/\/?$/, '/');
  const prefixes = list.split(',').map(withFinalSlash);
  if (prefixes.some((prefix) => withFinalSlash(address).startsWith(prefix))) return;
  throw new SecretRefError('refused', 'SOPS_HC_VAULT_ALLOWLIST does not list its address');
}
