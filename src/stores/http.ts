import type { Agent, IncomingHttpHeaders, IncomingMessage } from 'node:http';
import type { ConnectionOptions } from 'node:tls';
import { describeCause, SecretRefError, StoreWideError, systemCode, TransientError } from '../errors.js';
import { formatSize, LIMITS } from '../limits.js';

export type TlsOptions = Pick<ConnectionOptions, 'ca' | 'cert' | 'key' | 'servername' | 'rejectUnauthorized'>;

export interface TransportOptions {
  /** Names the service in errors, such as "Vault". */
  readonly store: string;
  /** What to check when it cannot be reached, such as "check VAULT_ADDR". */
  readonly remedy: string;
  readonly tls?: TlsOptions;
  /** Used instead of HTTPS_PROXY, HTTP_PROXY and NO_PROXY. */
  readonly proxy?: string;
}

export interface HttpRequest {
  readonly method?: string;
  readonly url: URL;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string | Uint8Array;
  readonly signal: AbortSignal;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
}

/** Keep-alive HTTP with proxies and a cap on the answer's size. It follows no redirect, so no credential travels. */
export class Transport {
  private readonly agents = new Map<string, Promise<Agent>>();

  constructor(private readonly options: TransportOptions) {}

  /** Returns any answer but throttling and passing server faults, which are TransientErrors like network faults. */
  async send(request: HttpRequest): Promise<HttpResponse> {
    const where = `${this.options.store} at ${request.url.origin}`;
    const response = await this.exchange(request).catch((error: unknown) => {
      throw connectionError(error, where, this.options.remedy);
    });
    const { status, headers } = response;
    if (status === 429 || status === 408 || (status >= 500 && status !== 501)) {
      const seconds = Number(headers['retry-after'] ?? Number.NaN);
      const retry = { throttled: status === 429, afterMs: Number.isFinite(seconds) ? seconds * 1000 : undefined };
      const advice = retry.throttled ? 'is throttling requests; lower --concurrency' : 'is failing; try again later';
      throw new TransientError(`${where} ${advice} (HTTP ${status})`, retry);
    }
    return response;
  }

  private async exchange({ method = 'GET', url, headers, body, signal }: HttpRequest): Promise<HttpResponse> {
    const { request } = url.protocol === 'https:' ? await import('node:https') : await import('node:http');
    const agent = await this.agentFor(url);
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request(url, { ...this.options.tls, method, headers, agent, signal }, resolve)
        .on('error', reject)
        .end(body);
    });
    return { status: response.statusCode ?? 0, headers: response.headers, body: await readCapped(response) };
  }

  private agentFor(url: URL): Promise<Agent> {
    const agent = this.agents.get(url.origin) ?? createAgent(url, this.options.proxy);
    this.agents.set(url.origin, agent);
    return agent;
  }
}

/** A keep-alive agent for `url`, through the proxy that the environment names for it. */
export async function createAgent(url: URL, proxy?: string): Promise<Agent> {
  const secure = url.protocol === 'https:';
  if (proxy || Object.keys(process.env).some((name) => /^(?:https?|all)_proxy$/i.test(name))) {
    const { getProxyForUrl, HttpProxyAgent, HttpsProxyAgent } = await import('./proxy.sdk.js');
    // Go's clients never send loopback traffic to a proxy from the environment.
    const chosen = proxy || (isLoopback(url) ? '' : getProxyForUrl(url.href));
    if (chosen) return new (secure ? HttpsProxyAgent : HttpProxyAgent)(chosen, { keepAlive: true });
  }
  return new (secure ? await import('node:https') : await import('node:http')).Agent({ keepAlive: true });
}

export function isLoopback(url: URL): boolean {
  return /^(?:localhost|127(?:\.\d+){3}|\[::1\])$/.test(url.hostname);
}

export async function readCapped(stream: AsyncIterable<Uint8Array>): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of stream) {
    size += chunk.length;
    if (size > LIMITS.valueBytes) {
      throw new SecretRefError('too-large', `the value is larger than ${formatSize(LIMITS.valueBytes)}`);
    }
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** `where` is such as "Vault at https://…". */
export function connectionError(error: unknown, where: string, remedy: string): SecretRefError {
  if (error instanceof SecretRefError) return error;
  const message = `${where} cannot be reached: ${describeCause(error)}; ${remedy}`;
  const lasting = /CERT|TLS|SSL|SIGNATURE|EPROTO|INVALID|ENOTFOUND/.test(systemCode(error) ?? '');
  return lasting ? new StoreWideError('unreachable', message) : new TransientError(message);
}

/** Escapes each segment. Dot segments are refused, since URL and servers would resolve them to another path. */
export function encodePath(path: string): string {
  const segments = path.split('/');
  if (segments.some((segment) => segment === '.' || segment === '..')) {
    throw new SecretRefError('invalid-reference', 'the path of a remote store may not hold "." or ".." segments');
  }
  return segments.map(encodeURIComponent).join('/');
}
