import type { HttpClient, PipelineRequest, PipelineResponse } from '@azure/core-rest-pipeline';
import type { AccessToken, DefaultAzureCredentialOptions, TokenCredential } from '@azure/identity';
import { SecretRefError, StoreWideError } from '../../core/errors.js';
import type { RequestHeaders } from '../http/rest-client.js';
import { Transport } from '../http/transport.js';
import { jsonTextAt, readJson } from '../shared/json-fields.js';
import { LoginCache } from '../shared/login-cache.js';
import type { StoreContext } from '../store.js';

const RENEW_BEFORE_MS = 120_000;
const TENANT = /^[a-z\d][a-z\d.-]{0,252}$/i;

/** Gives the Authorization header for a resource such as `https://vault.azure.net`. */
export type AzureCredentials = (resource: string, tenantId?: string) => Promise<RequestHeaders>;

export function azureCredentials(context: StoreContext): AzureCredentials {
  const logins = new LoginCache<RequestHeaders>();
  const httpClient = new AzureLoginHttpClient();
  let credential: TokenCredential | undefined;

  async function fetchToken(method: AzureLoginMethod, resource: string, tenantId?: string): Promise<AccessToken> {
    const library = await import('./azure-identity.sdk.js');
    const call = { store: 'Azure', address: 'its token service', action: `log in for ${resource}` };
    return context.call(call, async (abortSignal) => {
      try {
        credential ??= method.create(library, libraryOptions(httpClient));
        const token = await credential.getToken(`${resource}/.default`, { abortSignal, tenantId });
        if (token?.token) return token;
      } catch (error) {
        throw httpClient.lastFailure ?? loginError(method, tenantId, error);
      }
      throw loginError(method, tenantId);
    });
  }

  return (resource, tenantId) =>
    logins.get(`${resource} ${tenantId}`, async () => {
      // The tenant becomes part of a URL, or an argument of the Azure CLI, and a state file may have named it.
      if (tenantId && !TENANT.test(tenantId))
        throw new StoreWideError('invalid-input', 'the Azure tenant is malformed');
      const method = chooseAzureLoginMethod();
      const { token, expiresOnTimestamp } = await fetchToken(method, resource, tenantId);
      context.log(`Azure identity: ${describePrincipal(token)}, from ${method.name}`);
      return { credential: { authorization: `Bearer ${token}` }, until: expiresOnTimestamp - RENEW_BEFORE_MS };
    });
}

export function azureLogInAdvice(): string {
  return chooseAzureLoginMethod().remedy;
}

function libraryOptions(httpClient: AzureLoginHttpClient): DefaultAzureCredentialOptions {
  return {
    httpClient,
    // Given a proxy, the library leaves HTTPS_PROXY unread, where it fails on HOST:PORT. `httpClient` ignores this one.
    proxyOptions: { host: 'http://unused.invalid', port: 1 },
    // The library would have the public cloud vouch for the operator's own authority, and a closed network cannot ask.
    disableInstanceDiscovery: Boolean(process.env.AZURE_AUTHORITY_HOST),
  };
}

/** The token is a JWT whose claims name its holder. They give no access. */
function describePrincipal(token: string): string {
  const claims = readJson(Buffer.from(token.split('.')[1] ?? '', 'base64url').toString());
  const principal = ['upn', 'appid', 'oid'].map((claim) => jsonTextAt(claims, claim)).find(Boolean);
  const tenant = jsonTextAt(claims, 'tid');
  return principal && tenant ? `${principal} in tenant ${tenant}` : 'a token';
}

function loginError({ remedy }: AzureLoginMethod, tenantId: string | undefined, error?: unknown): StoreWideError {
  // This code is what Microsoft's documentation is indexed by, and all of the message that is safe to show.
  const code = error instanceof Error ? /\bAADSTS\d{4,8}\b/.exec(error.message)?.[0] : undefined;
  const tenantClause = tenantId ? ` in tenant ${tenantId}` : '';
  const codeClause = code ? ` (${code})` : '';
  return new StoreWideError('denied', `no Azure credentials work${tenantClause}${codeClause}; ${remedy}`);
}

/** Sends the requests of Azure's credential library by our rules for proxies and trust. */
class AzureLoginHttpClient implements HttpClient {
  /** Why the last request to the authority got no answer, if it got none. The library hides that in its own errors. */
  lastFailure: SecretRefError | undefined;
  private readonly transport = new Transport({
    store: "Azure's token service",
    remedy: 'check the network, AZURE_AUTHORITY_HOST and HTTPS_PROXY',
  });

  async sendRequest(request: PipelineRequest): Promise<PipelineResponse> {
    const { createHttpHeaders } = await import('./azure-identity.sdk.js');
    const url = new URL(request.url);
    const body = typeof request.body === 'string' ? request.body : undefined;
    const outgoing = { method: request.method, url, headers: request.headers.toJSON(), body };
    this.lastFailure = undefined;
    try {
      const response = await this.transport.sendRaw({ ...outgoing, signal: abortSignalOf(request) });
      const headers = Object.entries(response.headers).map(([name, value]) => [name, String(value)]);
      const bodyAsText = response.body.toString();
      return { request, status: response.status, headers: createHttpHeaders(Object.fromEntries(headers)), bodyAsText };
    } catch (error) {
      // Plain HTTP is the search for a managed identity, which fails on every machine outside Azure.
      if (error instanceof SecretRefError && url.protocol === 'https:') this.lastFailure = error;
      throw error;
    }
  }
}

/** A short timeout is how the library gives up that search. */
function abortSignalOf({ timeout, abortSignal }: PipelineRequest): AbortSignal | undefined {
  if (timeout > 0) return AbortSignal.timeout(timeout);
  return abortSignal instanceof AbortSignal ? abortSignal : undefined;
}

type IdentityLibrary = typeof import('./azure-identity.sdk.js');

interface AzureLoginMethod {
  /** Names the method at `-v`. */
  readonly name: string;
  readonly remedy: string;
  create(library: IdentityLibrary, options: DefaultAzureCredentialOptions): TokenCredential;
}

const SERVICE_PRINCIPAL: AzureLoginMethod = {
  name: 'the service principal in the environment',
  remedy: 'check AZURE_TENANT_ID, AZURE_CLIENT_ID, and AZURE_CLIENT_SECRET or AZURE_CLIENT_CERTIFICATE_PATH',
  create: (library, options) => new library.EnvironmentCredential(options),
};

const WORKLOAD_IDENTITY: AzureLoginMethod = {
  name: 'workload identity',
  remedy: 'check AZURE_TENANT_ID, AZURE_CLIENT_ID and AZURE_FEDERATED_TOKEN_FILE',
  create: (library, options) => new library.WorkloadIdentityCredential(options),
};

const DEFAULT_CHAIN: AzureLoginMethod = {
  name: 'the default chain',
  remedy: 'run `az login`, set AZURE_TENANT_ID, AZURE_CLIENT_ID and a client secret, or choose with AZKV_AUTH',
  create: (library, options) => new library.DefaultAzureCredential(options),
};

/** The methods by their values of AZKV_AUTH. */
const METHODS = new Map<string, AzureLoginMethod>(
  Object.entries<AzureLoginMethod>({
    default: DEFAULT_CHAIN,
    workload: WORKLOAD_IDENTITY,
    managed: {
      name: 'managed identity',
      remedy: 'check that this machine has a system-assigned managed identity',
      create: (library, options) => new library.ManagedIdentityCredential(options),
    },
    cli: { name: 'the Azure CLI', remedy: 'run `az login`', create: (library) => new library.AzureCliCredential() },
    devcli: {
      name: 'the Azure Developer CLI',
      remedy: 'run `azd auth login`',
      create: (library) => new library.AzureDeveloperCliCredential(),
    },
  }),
);

export function chooseAzureLoginMethod(env = process.env): AzureLoginMethod {
  const method = METHODS.get(env.AZKV_AUTH || 'default');
  if (!method) throw new StoreWideError('usage', `AZKV_AUTH must be one of ${[...METHODS.keys()].join(', ')}`);
  // AZURE_TOKEN_CREDENTIALS is the library's own way to say what the chain holds.
  if (method !== DEFAULT_CHAIN || env.AZURE_TOKEN_CREDENTIALS) return method;
  // The chain would pass over an identity that lacks one of its variables, and act as another.
  if (env.AZURE_CLIENT_SECRET || env.AZURE_CLIENT_CERTIFICATE_PATH) return SERVICE_PRINCIPAL;
  return env.AZURE_FEDERATED_TOKEN_FILE ? WORKLOAD_IDENTITY : DEFAULT_CHAIN;
}
