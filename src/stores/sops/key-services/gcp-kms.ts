import { decodeBase64, encodeBase64 } from '../../../core/value.js';
import type { KeyAccess } from '../../../sops/index.js';
import {
  keyField,
  type MasterKey,
  PerRunCache,
  requireAllowedAddress,
  unwrapWithSopsProgram,
  withWrappedKey,
  wrapWithSopsProgram,
} from '../../../sops/index.js';
import { GOOGLE_LOGIN_ADVICE, googleCredentials } from '../../gcp/credentials.js';
import { RestClient } from '../../http/rest-client.js';
import { readEndpointVariable } from '../../http/urls.js';
import type { StoreContext } from '../../store.js';

const GCLOUD_ENDPOINT = 'CLOUDSDK_API_ENDPOINT_OVERRIDES_CLOUDKMS';

const connections = new PerRunCache<{ client: RestClient; authorize: ReturnType<typeof googleCredentials> }>();

export async function unwrap(key: MasterKey, access: KeyAccess<StoreContext>): Promise<Uint8Array> {
  if (needsSops()) return unwrapWithSopsProgram(key, access);
  const plaintext = await callKms(key, 'decrypt', { ciphertext: keyField(key, 'enc') }, access.context);
  return decodeBase64(plaintext) ?? new Uint8Array();
}

export async function wrap(key: MasterKey, secret: Uint8Array, access: KeyAccess<StoreContext>): Promise<MasterKey> {
  if (needsSops()) return wrapWithSopsProgram(key, secret, access);
  return withWrappedKey(key, await callKms(key, 'encrypt', { plaintext: encodeBase64(secret) }, access.context));
}

/** sops prefers this variable to every other credential, and Google's library does not know it. */
function needsSops(): boolean {
  return Boolean(process.env.GOOGLE_CREDENTIALS);
}

/** The variables of sops come first. Its endpoint is usually a bare `HOST:PORT`. */
function kmsEndpoint(): string {
  const withScheme = (address: string): string => (address.includes('://') ? address : `https://${address}`);
  return (
    readEndpointVariable('SOPS_GCP_KMS_ENDPOINT', withScheme) ??
    readEndpointVariable('SOPS_GCP_KMS_UNIVERSE_DOMAIN', (domain) => `https://cloudkms.${domain}`) ??
    readEndpointVariable(GCLOUD_ENDPOINT) ??
    'https://cloudkms.googleapis.com'
  );
}

async function callKms(
  key: MasterKey,
  verb: 'encrypt' | 'decrypt',
  json: object,
  context: StoreContext,
): Promise<string> {
  requireAllowedAddress(key, context);
  const { client, authorize } = await connections.get(context, '', async () => ({
    client: new RestClient(context, {
      store: 'Cloud KMS',
      remedy: `check the key, the network and SOPS_GCP_KMS_ENDPOINT`,
    }),
    authorize: googleCredentials(context),
  }));
  const name = keyField(key, 'resource_id');
  const url = new URL(`${kmsEndpoint()}/v1/${name}:${verb}`);
  const token = process.env.GOOGLE_OAUTH_ACCESS_TOKEN?.trim();
  const headers = token ? { authorization: `Bearer ${token}` } : await authorize();
  const request = { action: `${verb} with ${name}`, method: 'POST', url, headers, json };
  const response = await client.send(request);
  const result = response.status === 200 && response.text(verb === 'encrypt' ? 'ciphertext' : 'plaintext');
  if (result) return result;
  const needs = `cloudkms.cryptoKeyVersions.useTo${verb === 'encrypt' ? 'Encrypt' : 'Decrypt'}`;
  throw client.failure(request, response, {
    needs,
    logIn: token ? 'renew GOOGLE_OAUTH_ACCESS_TOKEN' : GOOGLE_LOGIN_ADVICE,
  });
}
