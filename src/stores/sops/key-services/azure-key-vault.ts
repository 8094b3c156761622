import { asBuffer } from '../../../core/value.js';
import type { KeyAccess } from '../../../sops/index.js';
import { keyField, type MasterKey, PerRunCache, requireAllowedAddress, withWrappedKey } from '../../../sops/index.js';
import { type AzureCredentials, azureCredentials, azureLogInAdvice } from '../../azure/credentials.js';
import { type KeyVaultAddress, keyVaultBaseUrl, parseKeyVaultAddress } from '../../azure/key-vault/names.js';
import { RestClient } from '../../http/rest-client.js';
import type { StoreContext } from '../../store.js';

const MANAGED_HSM_HOST = /^([a-z\d-]+)\.(managedhsm\.(?:azure\.net|azure\.cn|usgovcloudapi\.net))$/;

const connections = new PerRunCache<{ client: RestClient; authorize: AzureCredentials }>();

export async function unwrap(key: MasterKey, { context }: KeyAccess<StoreContext>): Promise<Uint8Array> {
  return Buffer.from(await applyKey(key, 'decrypt', keyField(key, 'enc'), context), 'base64url');
}

export async function wrap(
  key: MasterKey,
  secret: Uint8Array,
  { context }: KeyAccess<StoreContext>,
): Promise<MasterKey> {
  // Without a version, the file could not be opened once the key is rotated.
  const version = keyField(key, 'version') || (await latestVersion(key, context));
  const pinned = { kind: key.kind, fields: new Map(key.fields).set('version', version) };
  return withWrappedKey(pinned, await applyKey(pinned, 'encrypt', asBuffer(secret).toString('base64url'), context));
}

function applyKey(key: MasterKey, verb: 'encrypt' | 'decrypt', value: string, context: StoreContext): Promise<string> {
  const json = { alg: 'RSA-OAEP-256', value };
  return callVault(key, { verb, path: `/${keyField(key, 'version')}/${verb}`, json, resultPath: ['value'] }, context);
}

async function latestVersion(key: MasterKey, context: StoreContext): Promise<string> {
  const id = await callVault(key, { verb: 'get', path: '', resultPath: ['key', 'kid'] }, context);
  return id.slice(id.lastIndexOf('/') + 1);
}

/** A Managed HSM has the API of a key vault, but takes only tokens that were issued for its own domain. */
function addressOfKey(key: MasterKey): KeyVaultAddress {
  const { host } = new URL(keyField(key, 'vault_url'));
  const [, name, domain] = MANAGED_HSM_HOST.exec(host) ?? [];
  return domain ? { host, name, resource: `https://${domain}` } : parseKeyVaultAddress(host);
}

interface KeyOperation {
  /** The operation, which is also the name of the permission that it needs. */
  readonly verb: string;
  readonly path: string;
  readonly json?: object;
  /** The keys that lead to the result in the answer. */
  readonly resultPath: readonly string[];
}

async function callVault(
  key: MasterKey,
  { verb, path, json, resultPath }: KeyOperation,
  context: StoreContext,
): Promise<string> {
  requireAllowedAddress(key, context);
  const { client, authorize } = await connections.get(context, '', async () => ({
    client: new RestClient(context, { store: 'Key Vault', remedy: 'check the key and the network' }),
    authorize: azureCredentials(context),
  }));
  const vault = addressOfKey(key);
  const name = keyField(key, 'name');
  const url = new URL(`${keyVaultBaseUrl(vault)}/keys/${name}${path}?api-version=7.4`);
  const headers = await authorize(vault.resource);
  const request = { action: `${verb} (key ${name})`, method: json ? 'POST' : 'GET', url, headers, json };
  const response = await client.send(request);
  const result = response.status === 200 && response.text(...resultPath);
  if (result) return result;
  throw client.failure(request, response, { needs: `the key permission "${verb}"`, logIn: azureLogInAdvice() });
}
