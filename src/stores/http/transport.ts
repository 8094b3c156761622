import type { IncomingMessage } from 'node:http';
import { SecretRefError } from '../../core/errors.js';
import { formatSize, LIMITS } from '../../core/limits.js';
import { PromiseCache } from '../../core/util/promise-cache.js';
import { type ConnectionRoute, createRoute, type RouteOptions } from './agent.js';
import { connectionError, isTlsFailure, transientStatusError } from './errors.js';
import type { HttpRequest, HttpResponse } from './messages.js';
import { isProxyAnswer, proxyStatusError } from './proxy-errors.js';

export type { HttpRequest, HttpResponse } from './messages.js';
export type { TlsOptions } from './trust.js';

export interface TransportOptions extends RouteOptions {
  /** Names the service in errors, such as "Vault". */
  readonly store: string;
  /** What to check when the service cannot be reached, such as "check VAULT_ADDR". */
  readonly remedy: string;
  /** Replaces `remedy` when the TLS handshake fails. */
  readonly tlsRemedy?: string;
  /** Errors show this instead of the request's origin. */
  readonly address?: string;
  /** A Unix socket that takes every request. */
  readonly socketPath?: string;
}

/** Keep-alive HTTP with proxies and a cap on the answer's size. It follows no redirect, so no credential travels. */
export class Transport {
  private readonly routes = new PromiseCache<string, ConnectionRoute>();

  constructor(private readonly options: TransportOptions) {}

  /** Returns any answer but throttling and passing server faults, which are TransientErrors like network faults. */
  async send(request: HttpRequest): Promise<HttpResponse> {
    const response = await this.sendRaw(request);
    const error = transientStatusError(response, this.describeService(request.url));
    if (error) throw error;
    return response;
  }

  /** Returns any answer of the service, for a caller that must tell faults apart by their body. */
  async sendRaw(request: HttpRequest): Promise<HttpResponse> {
    const { url } = request;
    const route = await this.routeTo(url);
    const proxy = route?.proxy;
    const response = await this.exchange(request, route).catch((error: unknown) => {
      const service = this.describeService(url);
      throw connectionError(error, proxy ? `${service}, behind ${proxy.label},` : service, this.remedyFor(error));
    });
    if (proxy && url.protocol === 'http:' && isProxyAnswer(response)) {
      throw proxyStatusError(response.status, proxy, url);
    }
    return response;
  }

  private async routeTo(url: URL): Promise<ConnectionRoute | undefined> {
    if (this.options.socketPath) return undefined;
    return this.routes.get(url.origin, () => createRoute(url, this.options));
  }

  private async exchange(outgoing: HttpRequest, route: ConnectionRoute | undefined): Promise<HttpResponse> {
    const { method = 'GET', url, path, headers, body, signal } = outgoing;
    const { request } = url.protocol === 'https:' ? await import('node:https') : await import('node:http');
    const options = { method, headers, signal, agent: route?.agent, socketPath: this.options.socketPath };
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      request(url, path ? { ...options, path } : options, resolve)
        .on('error', reject)
        .end(body);
    });
    return { status: response.statusCode ?? 0, headers: response.headers, body: await readBody(response) };
  }

  private describeService(url: URL): string {
    return `${this.options.store} at ${this.options.address ?? url.origin}`;
  }

  private remedyFor(error: unknown): string {
    const { remedy, tlsRemedy, tls } = this.options;
    if (!isTlsFailure(error)) return remedy;
    if (tlsRemedy) return tlsRemedy;
    return tls?.ca ? remedy : `${remedy}; a private CA goes in SSL_CERT_FILE`;
  }
}

async function readBody(stream: AsyncIterable<Uint8Array>): Promise<Buffer> {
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
