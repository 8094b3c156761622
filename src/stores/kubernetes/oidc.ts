import { accessSync, constants, realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { describeCause, StoreWideError } from '../../core/errors.js';
import { encodeBase64 } from '../../core/value.js';
import { readTextFile } from '../../system/read-file.js';
import { writeFilesAtomically } from '../../system/write-files.js';
import { quoteString } from '../../yaml/json.js';
import { parseYaml } from '../../yaml/parse.js';
import { nodeAt, textAt } from '../../yaml/tree.js';
import { RestClient, type RestResponse } from '../http/rest-client.js';
import { parseHttpUrl } from '../http/urls.js';
import { jsonFieldAt, readJson } from '../shared/json-fields.js';
import { getText } from '../shared/value-fields.js';
import type { StoreContext } from '../store.js';
import { type KubeconfigUser, kubeconfigError, reloadKubeconfigUser } from './kubeconfig.js';
import { readPemSetting } from './setting-files.js';

/** kubectl replaces a token this long before it expires. */
const EXPIRY_MARGIN_MS = 10_000;

/** The ID token of a user with the `oidc` auth-provider. One that has expired is refreshed and saved, as kubectl does. */
export async function findOidcToken(user: KubeconfigUser, context: StoreContext): Promise<string> {
  const stored = findValidIdToken(user);
  if (stored) return stored;
  // A refresh token may work only once, so runs take turns, and each first looks at what the one before has saved.
  const { withMachineLock } = await import('../../system/lock.js');
  return withMachineLock(`oidc ${user.file} ${user.name}`, async () => {
    const current = await reloadKubeconfigUser(user);
    return findValidIdToken(current) ?? refreshIdToken(current, context);
  });
}

function readOidcSetting({ fields }: KubeconfigUser, name: string): string | undefined {
  return getText(fields, 'auth-provider', 'config', name);
}

function findValidIdToken(user: KubeconfigUser): string | undefined {
  const token = readOidcSetting(user, 'id-token');
  const claims = readJson(Buffer.from(token?.split('.')[1] ?? '', 'base64url').toString());
  const expiresAt = Number(jsonFieldAt(claims, 'exp')) * 1000;
  return expiresAt - EXPIRY_MARGIN_MS > Date.now() ? token : undefined;
}

async function refreshIdToken(user: KubeconfigUser, context: StoreContext): Promise<string> {
  const refreshToken = readOidcSetting(user, 'refresh-token');
  if (!refreshToken) throw expiredLoginError(user, 'there is no refresh-token');
  requireWritableKubeconfig(user);

  const response = await requestTokens(user, refreshToken, context);
  const idToken = response.text('id_token');
  if (response.status !== 200) {
    throw expiredLoginError(user, `the issuer refuses to renew it (HTTP ${response.status})`);
  }
  // The old refresh token may be spent, so the new one is saved even if it comes alone.
  await saveOidcTokens(user, { 'id-token': idToken, 'refresh-token': response.text('refresh_token') });
  if (!idToken) throw expiredLoginError(user, 'the issuer gave no new one');
  return idToken;
}

async function requestTokens(user: KubeconfigUser, refreshToken: string, context: StoreContext): Promise<RestResponse> {
  const setting = (name: string): string | undefined => readOidcSetting(user, name);
  const issuer = parseHttpUrl(setting('idp-issuer-url') ?? '');
  const clientId = setting('client-id');
  if (!issuer || !clientId) throw kubeconfigError(`the OIDC user ${user.name} needs idp-issuer-url and client-id`);
  const caData = setting('idp-certificate-authority-data');
  const ca = readPemSetting(
    'idp-certificate-authority',
    caData ? undefined : setting('idp-certificate-authority'),
    caData,
  );
  const remedy = "check the kubeconfig's idp-issuer-url and idp-certificate-authority";
  const client = new RestClient(context, { store: 'the OIDC issuer', remedy, tls: { ca } });
  const url = await findTokenEndpoint(client, issuer);

  const request = { action: 'refresh the ID token', method: 'POST', url, once: true };
  const form = { grant_type: 'refresh_token', refresh_token: refreshToken };
  const secret = setting('client-secret') ?? '';
  const authorization = `Basic ${encodeBase64(`${encodeURIComponent(clientId)}:${encodeURIComponent(secret)}`)}`;
  const response = await client.send({ ...request, form, headers: { authorization } });
  if (response.status === 200 || response.text('error') === 'invalid_grant') return response;
  // Some issuers want the client's login in the form instead of the header.
  return client.send({ ...request, form: { ...form, client_id: clientId, ...(secret && { client_secret: secret }) } });
}

async function findTokenEndpoint(client: RestClient, issuer: URL): Promise<URL> {
  const url = new URL(`${issuer.href.replace(/\/$/, '')}/.well-known/openid-configuration`);
  const response = await client.send({ action: 'find the token endpoint', url });
  const endpoint = response.status === 200 ? parseHttpUrl(response.text('token_endpoint') ?? '') : undefined;
  const dropsTls = endpoint?.protocol === 'http:' && issuer.protocol === 'https:';
  if (endpoint && !dropsTls) return endpoint;
  const problem = `the OIDC issuer at ${issuer.origin} names no usable token endpoint (HTTP ${response.status})`;
  throw new StoreWideError('failed', `${problem}; check the kubeconfig's idp-issuer-url`);
}

function expiredLoginError({ name }: KubeconfigUser, cause: string): StoreWideError {
  return new StoreWideError(
    'denied',
    `the OIDC token of ${name} has expired, and ${cause}; log in to the cluster again`,
  );
}

/** A refresh may spend the refresh token. If the new one could not be saved, kubectl would be logged out too. */
function requireWritableKubeconfig({ name, file }: KubeconfigUser): void {
  try {
    accessSync(file, constants.W_OK);
    accessSync(dirname(realpathSync(file)), constants.W_OK);
  } catch (error) {
    const problem = `the OIDC token of ${name} has expired, and a new one cannot be saved in ${file}`;
    throw new StoreWideError('denied', `${problem}: ${describeCause(error)}`);
  }
}

/** Replaces settings of the user's auth-provider in its kubeconfig. Every other byte of the file stays. */
async function saveOidcTokens(user: KubeconfigUser, tokens: Record<string, string | undefined>): Promise<void> {
  const { withFileLocks } = await import('../../system/lock.js');
  // kubectl takes a lock of the same name before it changes the file.
  await withFileLocks([user.file], () => {
    let text = readTextFile(user.file) ?? '';
    for (const [setting, token] of Object.entries(tokens)) {
      if (token) text = replaceProviderSetting(text, user.name, setting, token);
    }
    return writeFilesAtomically([{ path: user.file, content: Buffer.from(text) }]);
  });
}

/** A setting that has no value yet is left out. That can only be the ID token, which the next run gets again. */
function replaceProviderSetting(text: string, userName: string, setting: string, value: string): string {
  const users = nodeAt(parseYaml(text)[0], 'users');
  const user = users?.kind === 'list' ? users.items.find((item) => textAt(item, 'name') === userName) : undefined;
  const node = nodeAt(user, 'user', 'auth-provider', 'config', setting);
  if (!node || node.start === node.end) return text;
  return text.slice(0, node.start) + quoteString(value) + text.slice(node.end);
}
