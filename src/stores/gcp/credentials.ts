import type { Agent } from 'node:https';
import type { GoogleAuth, gaxios } from 'google-auth-library';
import { describeCause, SecretRefError, StoreWideError, systemErrorCode, TransientError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { RequestHeaders } from '../http/rest-client.js';
import { Transport } from '../http/transport.js';
import { isHostAndPort } from '../http/urls.js';
import { jsonFieldAt, jsonTextAt } from '../shared/json-fields.js';
import { LoginCache } from '../shared/login-cache.js';
import type { StoreContext } from '../store.js';

const SCOPE = 'https://www.googleapis.com/auth/cloud-platform';
const TRANSPORT_OPTIONS = { store: "Google Cloud's token service", remedy: 'check the network and HTTPS_PROXY' };
/** This turns off the library's own handling of proxies, for every URL. */
const NO_PROXY = [/^/];

let requestsAreRouted = false;

export const GOOGLE_LOGIN_ADVICE =
  'run `gcloud auth application-default login`, or check GOOGLE_APPLICATION_CREDENTIALS';

/** The library renews a token minutes before it runs out, so any that it hands over lasts this long. */
const TOKEN_KEPT_MS = 60_000;
const LOGIN_CALL = { store: 'Google Cloud', address: 'its token service', action: 'log in' };

/** Returns a function that gives the headers that Application Default Credentials put on a request. */
export function googleCredentials(context: StoreContext): () => Promise<RequestHeaders> {
  const logins = new LoginCache<RequestHeaders>();
  let loading: Promise<GoogleAuth> | undefined;
  return () =>
    logins.get('', async () => {
      loading ??= loadGoogleAuth();
      const auth = await loading;
      const headers = await context.call(LOGIN_CALL, () =>
        auth.getRequestHeaders().catch((error: unknown) => {
          throw loginError(error);
        }),
      );
      context.log(`Google Cloud identity: ${describeIdentity(auth)}`);
      return { credential: Object.fromEntries(headers), until: Date.now() + TOKEN_KEPT_MS };
    });
}

/** The address of one of Google's APIs, such as `storage`. A sovereign cloud has a domain of its own. */
export function googleApiOrigin(service: string): string {
  const domain = process.env.GOOGLE_CLOUD_UNIVERSE_DOMAIN || 'googleapis.com';
  if (!isHostAndPort(domain)) throw new StoreWideError('usage', 'GOOGLE_CLOUD_UNIVERSE_DOMAIN must be a domain name');
  return `https://${service}.${domain}`;
}

function describeIdentity({ jsonContent }: GoogleAuth): string {
  if (!jsonContent) return "the machine's service account, from the metadata server";
  const impersonationUrl = jsonTextAt(jsonContent, 'service_account_impersonation_url') ?? '';
  const account = /([^/]+):generateAccessToken$/.exec(impersonationUrl)?.[1] ?? jsonTextAt(jsonContent, 'client_email');
  const kind = jsonTextAt(jsonContent, 'type') === 'authorized_user' ? 'a user' : 'an external account';
  const file = process.env.GOOGLE_APPLICATION_CREDENTIALS ? 'GOOGLE_APPLICATION_CREDENTIALS' : "gcloud's default login";
  return `${account ?? kind}, from ${file}`;
}

function loginError(error: unknown): SecretRefError {
  // The library wraps the errors of our own transport.
  const ownError = [error, jsonFieldAt(error, 'cause')].find((candidate) => candidate instanceof SecretRefError);
  if (ownError) return ownError;

  const status = jsonFieldAt(error, 'status') ?? jsonFieldAt(error, 'response', 'status');
  if (typeof status === 'number') {
    const mayPass = status === 429 || status >= 500;
    return mayPass ? unreachableError(`HTTP ${status}`) : noCredentialsError(`HTTP ${status}`);
  }
  const code = systemErrorCode(error);
  if (!code) return noCredentialsError();
  return /ECONN|ETIMEDOUT|EAI_/.test(code)
    ? unreachableError(describeCause(error))
    : noCredentialsError(describeCause(error));
}

function unreachableError(cause: string): TransientError {
  return new TransientError(`Google Cloud's token service cannot be reached: ${cause}; try again later`);
}

function noCredentialsError(cause?: string): StoreWideError {
  const detail = cause ? ` (${cause})` : '';
  return new StoreWideError('denied', `no Google Cloud credentials work${detail}; ${GOOGLE_LOGIN_ADVICE}`);
}

/** Loads Google's library, set up to find Application Default Credentials and to send its requests by our rules. */
async function loadGoogleAuth(): Promise<GoogleAuth> {
  const library = await import('./google-auth.sdk.js');
  // On Google's hardware the library would ask the metadata server in spite of this setting.
  const metadataIsOff = process.env.METADATA_SERVER_DETECTION?.trim().toLowerCase() === 'none';
  if (metadataIsOff) library.gcpMetadata.setGCPResidency(false);
  if (!requestsAreRouted) routeRequests(library.gaxios);
  requestsAreRouted = true;
  // Without a project id it would run gcloud and call another API to find one, and references name their own.
  return new library.GoogleAuth({ scopes: SCOPE, projectId: 'unused' });
}

/**
 * The library makes HTTP clients that no option reaches, such as the one for the token exchange, so their class is
 * changed. It is our bundle's own copy, which no other code in the process shares.
 */
function routeRequests({ Gaxios, instance: metadataClient }: typeof gaxios): void {
  const { request } = Gaxios.prototype;
  const fetchImplementation = createFetch();
  Gaxios.prototype.request = function <T>(this: gaxios.Gaxios, options?: gaxios.GaxiosOptions) {
    // The metadata server is asked directly, as in Go: a proxy would answer with its own machine's identity.
    const routing = this === metadataClient ? { noProxy: NO_PROXY } : { noProxy: NO_PROXY, fetchImplementation };
    return request.call(this, { ...options, ...routing }) as gaxios.GaxiosPromise<T>;
  };
}

function createFetch(): typeof fetch {
  const transports = new Map<Agent | undefined, Transport>();
  return async (input, init?: RequestInit & { readonly agent?: Agent }) => {
    // The library passes an agent only to present a client certificate.
    const { cert, key } = init?.agent?.options ?? {};
    const transport = getOrCreate(
      transports,
      init?.agent,
      () => new Transport({ ...TRANSPORT_OPTIONS, tls: { cert, key } }),
    );
    const request = new Request(input, init);
    const { status, headers, body } = await transport.sendRaw({
      method: request.method,
      url: new URL(request.url),
      headers: Object.fromEntries(request.headers),
      body: request.body ? Buffer.from(await request.arrayBuffer()) : undefined,
      signal: init?.signal ?? undefined,
    });
    const contentType = headers['content-type'] ?? 'text/plain';
    return new Response(body.length > 0 ? body : null, { status, headers: { 'content-type': contentType } });
  };
}
