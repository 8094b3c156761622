import type NodeVault from 'node-vault';
import { StoreWideError, TransientError } from '../../core/errors.js';
import type { ValueMap } from '../../core/value.js';
import { toJson } from '../../yaml/json.js';
import { transientStatusError } from '../http/errors.js';
import { type HttpRequest, type HttpResponse, Transport } from '../http/transport.js';
import { encodePath } from '../http/urls.js';
import type { StoreContext } from '../store.js';
import { callNodeVault, createNodeVault, type NodeVaultRequest, type VaultVerb } from './node-vault.js';
import type { VaultProduct } from './product.js';
import { VaultResponse } from './response.js';
import type { VaultSettings } from './settings.js';
import { readVaultTlsOptions } from './tls.js';

interface RedirectRules {
  /** Names the server in messages. */
  readonly where: string;
  readonly product: VaultProduct;
  readonly mayFollow: boolean;
  readonly checksCertificates: boolean;
}

const REDIRECT_STATUSES = [301, 302, 303, 307, 308];

export interface VaultRequest {
  readonly verb: VaultVerb;
  /** The path below `/v1/`, not escaped. */
  readonly path: string;
  readonly query?: Readonly<Record<string, string>>;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: ValueMap;
  /** Names the request in the `-v` log. By default that is its verb and path. */
  readonly action?: string;
  /** Repeating the request could do harm, so it is tried again only when throttled. */
  readonly once?: boolean;
}

/** An answer to a write carries this header. Sent back, it makes a replica refuse until it has seen that write. */
const INDEX_HEADER = 'x-vault-index';

/** With this pause, the retries for a replica that is behind last as long as those of Vault's own client. */
const REPLICA_RETRY = { afterMs: 500 };

/** Vault's HTTP API at one address and namespace: node-vault, over our transport. */
export class VaultClient {
  /** Names the server in messages, such as "Vault at https://…". */
  readonly where: string;
  private api: Promise<NodeVault.client> | undefined;
  private readonly indexByPath = new Map<string, string>();
  private latestIndex: string | undefined;

  constructor(
    readonly product: VaultProduct,
    readonly settings: VaultSettings,
    private readonly context: StoreContext,
  ) {
    const { address, namespace } = settings;
    this.where = `${product.name} at ${address}${namespace ? ` (namespace ${namespace})` : ''}`;
  }

  /** Returns every answer but those that are worth another attempt or that no request could avoid. */
  async send(request: VaultRequest, token?: string): Promise<VaultResponse> {
    const { verb, query, body, once } = request;
    const { address, timeoutMs, retries } = this.settings;
    this.api ??= this.createApi();
    const api = await this.api;
    const path = encodePath(request.path);
    const action = request.action ?? `${verb} ${path}${query ? `?${new URLSearchParams(query)}` : ''}`;
    const headers = {
      ...this.settings.headers,
      ...request.headers,
      'X-Vault-Request': 'true',
      ...(token && { 'X-Vault-Token': token }),
    };
    const call = { store: this.product.name, address, action, once, timeoutMs, retries };
    return this.context.call(call, (signal) => callNodeVault(api, { verb, path, body }, { headers, query, signal }));
  }

  private async createApi(): Promise<NodeVault.client> {
    const { name, variablePrefix: prefix } = this.product;
    const { endpoint, namespace, proxy, socketPath, address } = this.settings;
    const tls = await readVaultTlsOptions(this.product, this.context.cwd);
    const remedy = `check ${prefix}_ADDR and that the server is up`;
    const tlsRemedy = `check that ${prefix}_ADDR has the right scheme and name, and that ${prefix}_CACERT holds its CA`;
    const transport = new Transport({ store: name, remedy, tlsRemedy, tls, proxy, socketPath, address });
    const checksCertificates = tls.rejectUnauthorized !== false;

    return createNodeVault(endpoint, namespace, async (outgoing) => {
      const request = this.toHttpRequest(outgoing);
      const response = await this.sendFollowingRedirect(transport, request, checksCertificates);
      if (outgoing.json) this.rememberIndex(request.url, response);
      return this.parseResponse(response);
    });
  }

  private toHttpRequest({ method, uri, headers, json, query = {}, signal }: NodeVaultRequest): HttpRequest {
    const url = new URL(uri);
    for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value);
    const index = this.indexByPath.get(url.pathname) ?? this.latestIndex;
    const allHeaders = {
      ...headers,
      ...(json && { 'Content-Type': method === 'PATCH' ? 'application/merge-patch+json' : 'application/json' }),
      ...(index && { [INDEX_HEADER]: index }),
    };
    return { method, url, headers: allHeaders, body: json && toJson(json), signal };
  }

  private rememberIndex(url: URL, { headers }: HttpResponse): void {
    const index = headers[INDEX_HEADER];
    if (typeof index !== 'string') return;
    this.latestIndex = index;
    this.indexByPath.set(url.pathname, index);
  }

  private async sendFollowingRedirect(
    transport: Transport,
    request: HttpRequest,
    checksCertificates: boolean,
  ): Promise<HttpResponse> {
    const rules = { where: this.where, product: this.product, checksCertificates };
    const first = await transport.sendRaw(request);
    const target = findRedirectTarget(request.url, first, { ...rules, mayFollow: this.settings.followRedirects });
    if (!target) return first;
    const second = await transport.sendRaw({ ...request, url: target });
    // A second redirect is an error, as it is to Vault's own client.
    findRedirectTarget(target, second, { ...rules, mayFollow: false });
    return second;
  }

  private parseResponse(http: HttpResponse): VaultResponse {
    const response = new VaultResponse(http.status, http.body.toString());
    if (response.status === 200 && !response.isJson) {
      const variable = `${this.product.variablePrefix}_ADDR`;
      throw new StoreWideError('failed', `${this.where} does not answer in JSON; check ${variable}`);
    }
    // A request that is too large would be so again, although its status may be 500.
    if (response.ok || response.tooLarge) return response;
    const error = this.serverError(response, http);
    if (error) throw error;
    return response;
  }

  /** The error for an answer that tells of the server's state, not of this request. */
  private serverError(response: VaultResponse, http: HttpResponse): StoreWideError | undefined {
    const { where } = this;
    const { status } = response;
    if (status === 503 && response.hasMessage(/sealed/i)) return new TransientError(`${where} is sealed; unseal it`);
    if (status === 412) {
      return new TransientError(`${where} is a replica that has not caught up; try again later`, REPLICA_RETRY);
    }
    if (status === 400 && response.hasMessage(/upgrad.* non-versioned/i)) {
      return new TransientError(`${where} is still preparing the kv mount; try again later`);
    }
    if (status === 400 && http.body.includes('HTTP request to an HTTPS server')) {
      return new StoreWideError('unreachable', `${where} expects TLS; start its address with https://`);
    }
    if (status === 404 && response.hasMessage(/^namespace not found/)) {
      return new StoreWideError('failed', `${where} has no such namespace; check its spelling`);
    }
    return transientStatusError(http, `${this.product.name} at ${this.settings.address}`);
  }
}

/**
 * Where to repeat a request, token and body included, as a standby node asks. Undefined if the answer is no redirect.
 * Throws if it is one that is not safe to follow.
 */
function findRedirectTarget(from: URL, response: HttpResponse, rules: RedirectRules): URL | undefined {
  if (!REDIRECT_STATUSES.includes(response.status)) return undefined;
  const { location } = response.headers;
  const to = location && URL.canParse(location, from.href) ? new URL(location, from) : undefined;
  const isSafe = to && isSameRequest(from, to) && isTrustedTarget(from, to, rules.checksCertificates);
  if (isSafe && rules.mayFollow) return to;
  throw new StoreWideError(
    'failed',
    `${rules.where} redirects to ${to?.origin ?? 'no valid address'}, and credentials do not follow that redirect; ` +
      `set ${rules.product.variablePrefix}_ADDR to the active node`,
  );
}

/** A standby asks for the same request again. A gateway that redirects to its sign-in page does not. */
function isSameRequest(from: URL, to: URL): boolean {
  return decodedApiPath(from) === decodedApiPath(to) && from.search === to.search;
}

/** The path from `/v1/` on. It is decoded because Go escapes other characters than JavaScript does. */
function decodedApiPath({ pathname }: URL): string {
  const apiPath = pathname.slice(Math.max(pathname.indexOf('/v1/'), 0));
  return apiPath.replace(/%([\da-f]{2})/gi, (_escape, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
}

function isTrustedTarget(from: URL, to: URL, checksCertificates: boolean): boolean {
  if (to.origin === from.origin) return true;
  // Another origin must prove who it is.
  if (to.protocol !== 'https:' || !checksCertificates) return false;
  // A redirect that came over plain HTTP could have come from anyone.
  return from.protocol === 'https:' || to.hostname === from.hostname;
}
