import type { Agent, IncomingHttpHeaders, IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import { connectionError, createAgent, readCapped } from '../http.js';

interface SignedRequest {
  readonly method: string;
  readonly protocol: string;
  readonly hostname: string;
  readonly port?: number;
  readonly path: string;
  readonly query?: Readonly<Record<string, string | string[] | null>>;
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string | Uint8Array;
}

interface Answer {
  readonly statusCode: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Readable;
}

const REMEDY = 'check the network, the region, AWS_ENDPOINT_URL, HTTPS_PROXY and AWS_CA_BUNDLE';

/** Sends the SDK's requests. Its own handler knows neither proxies nor AWS_CA_BUNDLE, and caps no answer. */
export class RequestHandler {
  private readonly agents = new Map<string, Promise<Agent>>();

  constructor(
    private readonly store: string,
    private readonly ca: Buffer | undefined,
  ) {}

  async handle(request: SignedRequest, options?: { abortSignal?: object }): Promise<{ response: Answer }> {
    const { method, protocol, hostname, port, headers, body } = request;
    const origin = new URL(`${protocol}//${hostname}${port ? `:${port}` : ''}`);
    const signal = options?.abortSignal instanceof AbortSignal ? options.abortSignal : undefined;
    try {
      const { request: send } = protocol === 'https:' ? await import('node:https') : await import('node:http');
      const agent = await this.agentFor(origin);
      const path = pathAndQuery(request);
      const response = await new Promise<IncomingMessage>((resolve, reject) => {
        send(origin, { method, path, headers, agent, ca: this.ca, signal }, resolve).on('error', reject).end(body);
      });
      // Read here, so that a connection that breaks in mid-answer is a passing fault like any other.
      const content = Readable.from([await readCapped(response)]);
      return { response: { statusCode: response.statusCode ?? 0, headers: response.headers, body: content } };
    } catch (error) {
      throw connectionError(error, `${this.store} at ${origin.origin}`, REMEDY);
    }
  }

  private agentFor(origin: URL): Promise<Agent> {
    const agent = this.agents.get(origin.href) ?? createAgent(origin);
    this.agents.set(origin.href, agent);
    return agent;
  }
}

function pathAndQuery({ path, query = {} }: SignedRequest): string {
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values].flat().map((value) => (value === null ? uriEncode(name) : `${uriEncode(name)}=${uriEncode(value)}`)),
  );
  return pairs.length > 0 ? `${path}?${pairs.join('&')}` : path;
}

/** The spelling that the signature covers. */
function uriEncode(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (c) => `%${c.charCodeAt(0).toString(16).toUpperCase()}`);
}
