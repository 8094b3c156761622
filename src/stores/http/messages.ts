import type { IncomingHttpHeaders } from 'node:http';

/** A header with a list of values is sent once for each. */
export type OutgoingHeaders = Readonly<Record<string, string | string[]>>;

export interface HttpRequest {
  readonly method?: string;
  readonly url: URL;
  /** This is sent instead of the URL's path and query, where a signature covers their spelling. */
  readonly path?: string;
  readonly headers?: OutgoingHeaders;
  readonly body?: string | Uint8Array;
  readonly signal?: AbortSignal;
}

export interface HttpResponse {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
}
