import { SecretRefError, StoreWideError } from '../errors.js';
import { type HttpResponse, Transport, type TransportOptions } from './http.js';
import type { StoreContext } from './store.js';

export type Headers = Readonly<Record<string, string>>;

export interface RestRequest {
  /** Such as "read my-vault/db". */
  readonly action: string;
  readonly url: URL;
  readonly method?: string;
  readonly headers?: Headers;
  readonly json?: unknown;
  /** Repeating it could do harm. */
  readonly once?: boolean;
}

export interface RestResponse extends HttpResponse {
  /** The text at a path in the answer's JSON. Undefined if it is absent, or the answer is not JSON. */
  text(...path: readonly (string | number)[]): string | undefined;
  /** Like `text`, for any value. */
  field(...path: readonly (string | number)[]): unknown;
}

/** A JSON API, called under the resolver's limits and retries. */
export class RestClient {
  private readonly transport: Transport;

  constructor(
    private readonly context: StoreContext,
    private readonly options: TransportOptions,
  ) {
    this.transport = new Transport(options);
  }

  async send({ action, url, method, headers, json, once }: RestRequest): Promise<RestResponse> {
    const body = json === undefined ? undefined : JSON.stringify(json);
    const allHeaders = { ...(body && { 'content-type': 'application/json' }), ...headers };
    const response = await this.context.call(
      { store: this.options.store, address: url.origin, action, once },
      (signal) => this.transport.send({ method, url, headers: allHeaders, body, signal }),
    );
    let parsed: unknown;
    const field: RestResponse['field'] = (...path) => {
      parsed ??= parseJson(response.body.toString());
      return fieldAt(parsed, ...path);
    };
    return { ...response, field, text: (...path) => asText(field(...path)) };
  }

  /** The error for an answer that the caller has no use for. `needs` names the permission that the action takes. */
  failure({ action, url }: RestRequest, response: RestResponse, advice: { needs: string; logIn: string }): Error {
    const where = `${this.options.store} at ${url.origin}`;
    if (response.status === 401) {
      return new StoreWideError('denied', `${where} does not accept the credentials (HTTP 401); ${advice.logIn}`);
    }
    if (response.status === 403) {
      return new SecretRefError('denied', `${where} refuses to ${action} (HTTP 403); it takes ${advice.needs}`);
    }
    const problem = response.status < 300 ? 'an answer that its API does not have' : `HTTP ${response.status}`;
    return new SecretRefError('failed', `${where} failed to ${action}: ${problem}; ${this.options.remedy}`);
  }
}

/** Undefined for anything but JSON. The parser's own message would quote the text. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text.replace(/^\uFEFF/, ''));
  } catch {
    return undefined;
  }
}

export function fieldAt(root: unknown, ...path: readonly (string | number)[]): unknown {
  let value = root;
  for (const key of path) {
    if (typeof value !== 'object' || value === null || !Object.hasOwn(value, key)) return undefined;
    value = (value as Record<string | number, unknown>)[key];
  }
  return value;
}

/** Undefined for the empty string too, which these APIs and files use for "not set". */
export function textAt(root: unknown, ...path: readonly (string | number)[]): string | undefined {
  return asText(fieldAt(root, ...path)) || undefined;
}

export function listAt(root: unknown, ...path: readonly (string | number)[]): readonly unknown[] {
  const value = fieldAt(root, ...path);
  return Array.isArray(value) ? value : [];
}

function asText(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined;
}

/** The URL in an environment variable, without a closing slash. `edit` fills its placeholders. */
export function endpointFrom(variable: string, edit = (text: string): string => text): string | undefined {
  const text = process.env[variable];
  if (!text) return undefined;
  const url = parseUrl(edit(text));
  if (!url || url.username || url.password || url.search || url.hash) {
    throw new StoreWideError('usage', `${variable} must be an http or https URL with no user, query or fragment`);
  }
  return url.href.replace(/\/+$/, '');
}

/** Only http and https URLs count. */
export function parseUrl(text: string, base?: URL): URL | undefined {
  const url = URL.canParse(text, base?.href) ? new URL(text, base) : undefined;
  return url && /^https?:$/.test(url.protocol) ? url : undefined;
}

/** A host name or IPv4 address and perhaps a port, with nothing that a URL parser could read otherwise. */
export function isHost(text: string): boolean {
  return /^[a-z\d][a-z\d.-]{0,252}(?::\d{1,5})?$/i.test(text) && URL.canParse(`https://${text}`);
}

/** Follows page tokens to the end. A server that repeats one would keep us here for ever. */
export async function allPages<T>(
  store: string,
  page: (token: string | undefined) => Promise<{ readonly items: readonly T[]; readonly next?: string }>,
): Promise<T[]> {
  const pages: (readonly T[])[] = [];
  const seen = new Set<string>();
  for (let token: string | undefined; ; ) {
    const { items, next } = await page(token);
    pages.push(items);
    if (!next) return pages.flat();
    if (seen.has(next)) throw new SecretRefError('failed', `${store} repeats a page of its list; try again later`);
    seen.add(next);
    token = next;
  }
}
