import { encodeBase64 } from '../../core/value.js';
import { readTextFile } from '../../system/read-file.js';
import type { OutgoingHeaders } from '../http/messages.js';
import { RestClient } from '../http/rest-client.js';
import type { TlsOptions } from '../http/trust.js';
import { escapeReserved, parseHttpUrl } from '../http/urls.js';
import type { Login } from '../shared/login-cache.js';
import { getMap, getText, getTexts } from '../shared/value-fields.js';
import type { StoreContext } from '../store.js';
import { runExecPlugin } from './exec-plugin.js';
import { type ClusterContext, type KubeconfigUser, kubeconfigError } from './kubeconfig.js';
import { findOidcToken } from './oidc.js';
import { readPemSetting, resolveUserPath } from './setting-files.js';

type ClientCertificate = Pick<TlsOptions, 'cert' | 'key'>;

interface ClusterCredentials extends ClientCertificate {
  /** Names the credentials in the `-v` log, such as "the token file". */
  readonly source: string;
  /** The value of the Authorization header. */
  readonly authorization?: string;
  readonly expiresAt?: number;
}

/** An API server, and the way to call it as one user. */
export interface ClusterClient {
  /** The server's URL, without a closing slash. */
  readonly server: string;
  readonly headers: OutgoingHeaders;
  readonly rest: RestClient;
}

/** How long credentials that name no expiry are kept. A token file is read again after that time, as kubectl does. */
const LOGIN_KEPT_MS = 60_000;

export async function openClusterClient(chosen: ClusterContext, context: StoreContext): Promise<Login<ClusterClient>> {
  const { server, proxyUrl } = chosen.cluster;
  const url = parseHttpUrl(server);
  if (!url) throw kubeconfigError(`the context ${chosen.name} has no cluster with an http or https server`);
  const impersonation = impersonationHeaders(chosen.user);

  // As kubectl does, send no credential over plain HTTP.
  const isSecure = url.protocol === 'https:';
  const trust = isSecure ? readClusterTrust(chosen) : undefined;
  const credentials = isSecure ? await findClusterCredentials(chosen, context) : undefined;
  context.log(`Kubernetes at ${url.origin}: using ${describeIdentity(chosen, credentials?.source)}`);

  const { authorization, cert, key, expiresAt } = credentials ?? {};
  const rest = new RestClient(context, {
    store: 'Kubernetes',
    remedy: 'check the kubeconfig and the network',
    tls: { ...trust, cert, key },
    proxy: proxyUrl ? { name: 'proxy-url', value: proxyUrl } : undefined,
  });
  const headers = { ...impersonation, ...(authorization && { authorization }) };
  return { credential: { server, headers, rest }, until: expiresAt ?? Date.now() + LOGIN_KEPT_MS };
}

function readClusterTrust({ cluster }: ClusterContext): TlsOptions {
  const ca = readPemSetting('certificate-authority', cluster.caFile, cluster.caData);
  if (ca && cluster.skipTLSVerify) {
    throw kubeconfigError(`the cluster ${cluster.name} has both a CA and insecure-skip-tls-verify; remove one`);
  }
  return { ca, servername: cluster.tlsServerName, rejectUnauthorized: !cluster.skipTLSVerify };
}

function describeIdentity({ name, user }: ClusterContext, credentialSource: string | undefined): string {
  const login = user && credentialSource ? `${credentialSource} of ${user.name}` : 'no credentials';
  const impersonated = getText(user?.fields, 'as');
  return `the context ${name}, with ${login}${impersonated ? `, acting as ${impersonated}` : ''}`;
}

/** The credentials that kubectl would send for a context. A client certificate goes along with any of the others. */
async function findClusterCredentials(
  chosen: ClusterContext,
  context: StoreContext,
): Promise<ClusterCredentials | undefined> {
  const { user } = chosen;
  if (!user) return undefined;
  const hasPlugin = getMap(user.fields, 'exec') !== undefined;
  const provider = getText(user.fields, 'auth-provider', 'name');
  if (hasPlugin && provider) throw kubeconfigError(`the user ${user.name} has both exec and auth-provider; remove one`);
  if (provider && provider !== 'oidc') {
    throw kubeconfigError(`the user ${user.name} has an auth-provider that kubectl has dropped; use an exec plugin`);
  }

  const certificate = readClientCertificate(user);
  const login = readWrittenLogin(user);
  if (login) return { ...login, ...certificate };
  if (provider) {
    return { source: 'the OIDC token', authorization: `Bearer ${await findOidcToken(user, context)}`, ...certificate };
  }
  if (certificate) return { source: 'the client certificate', ...certificate };

  // kubectl runs the plugin only for a user that has nothing else.
  if (!hasPlugin) return undefined;
  const { token, ...rest } = await runExecPlugin(user, chosen, context);
  return { ...rest, source: 'the exec plugin', authorization: token && `Bearer ${token}` };
}

function readClientCertificate(user: KubeconfigUser): ClientCertificate | undefined {
  const read = (name: string): Buffer | undefined =>
    readPemSetting(name, resolveUserPath(user, name), getText(user.fields, `${name}-data`));
  const cert = read('client-certificate');
  if (!cert) return undefined;
  const key = read('client-key');
  if (!key) throw kubeconfigError(`the user ${user.name} has a client certificate, but no client-key`);
  return { cert, key };
}

/** A token or a password that the kubeconfig holds or points at. */
function readWrittenLogin(user: KubeconfigUser): ClusterCredentials | undefined {
  const token = readToken(user);
  const username = getText(user.fields, 'username');
  if (!username) return token;
  if (token) throw kubeconfigError(`the user ${user.name} has both a token and a username; remove one`);
  const login = `${username}:${getText(user.fields, 'password') ?? ''}`;
  return { source: 'the password', authorization: `Basic ${encodeBase64(login)}` };
}

/** `token` counts beside `tokenFile` only while that file is missing or empty. */
function readToken(user: KubeconfigUser): ClusterCredentials | undefined {
  const file = resolveUserPath(user, 'tokenFile');
  const fromFile = file && readTextFile(file)?.trim();
  if (fromFile) return { source: 'the token file', authorization: `Bearer ${fromFile}` };
  const written = getText(user.fields, 'token')?.trim();
  if (written) return { source: 'the token', authorization: `Bearer ${written}` };
  if (file) throw kubeconfigError(`the token file of ${user.name} is missing or empty`);
  return undefined;
}

/** The headers for a user's `as`, `as-uid`, `as-groups` and `as-user-extra`. */
function impersonationHeaders(user: KubeconfigUser | undefined): OutgoingHeaders {
  const fields = user?.fields;
  const headers: Record<string, string[]> = {};
  const addHeader = (name: string, values: readonly (string | undefined)[]): void => {
    const present = values.filter((value) => value !== undefined);
    // Node sends each character of a header as one byte, and the server reads UTF-8.
    if (present.length > 0) headers[name] = present.map((value) => Buffer.from(value).toString('latin1'));
  };
  addHeader('impersonate-uid', [getText(fields, 'as-uid')]);
  addHeader('impersonate-group', getTexts(fields, 'as-groups'));
  for (const [name, values] of getMap(fields, 'as-user-extra') ?? []) {
    addHeader(`impersonate-extra-${escapeReserved(encodeURIComponent(name))}`, getTexts(values));
  }

  const impersonated = getText(fields, 'as');
  if (!impersonated && Object.keys(headers).length > 0) {
    throw kubeconfigError(`the user ${user?.name} has as-uid, as-groups or as-user-extra, but no "as"`);
  }
  addHeader('impersonate-user', [impersonated]);
  return headers;
}
