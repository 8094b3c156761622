import { SecretRefError, StoreWideError } from '../../core/errors.js';
import { asText, jsonFieldAt, readJson } from '../shared/json-fields.js';
import type { StoreContext } from '../store.js';
import type { HttpResponse, OutgoingHeaders } from './messages.js';
import { Transport, type TransportOptions } from './transport.js';

export type RequestHeaders = Readonly<Record<string, string>>;

export interface RestRequest {
  /** Names the request in the log and in errors, such as "read my-vault/db". */
  readonly action: string;
  readonly url: URL;
  readonly method?: string;
  readonly headers?: OutgoingHeaders;
  readonly json?: unknown;
  /** These fields are sent as a web form, in place of `json`. */
  readonly form?: Readonly<Record<string, string>>;
  /** Repeating the request could do harm, so it is tried again only when throttled. */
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

  async send(request: RestRequest): Promise<RestResponse> {
    const { action, url, method, once } = request;
    const { body, contentType } = encodeBody(request);
    const headers = { ...(contentType && { 'content-type': contentType }), ...request.headers };
    const response = await this.context.call(
      { store: this.options.store, address: url.origin, action, once },
      (signal) => this.transport.send({ method, url, headers, body, signal }),
    );
    let parsed: unknown;
    const field: RestResponse['field'] = (...path) => {
      parsed ??= readJson(response.body.toString());
      return jsonFieldAt(parsed, ...path);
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

function encodeBody({ json, form }: RestRequest): { readonly body?: string; readonly contentType?: string } {
  if (form) return { body: String(new URLSearchParams(form)), contentType: 'application/x-www-form-urlencoded' };
  return json === undefined ? {} : { body: JSON.stringify(json), contentType: 'application/json' };
}
