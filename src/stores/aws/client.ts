import type { IncomingHttpHeaders } from 'node:http';
import { Readable } from 'node:stream';
import { SecretRefError, StoreWideError } from '../../core/errors.js';
import { Transport } from '../http/transport.js';
import { escapeReserved } from '../http/urls.js';
import type { StoreContext } from '../store.js';
import { invalidRegionError, isAwsRegion, isHostLabel } from './access.js';
import { translateSdkError } from './errors.js';
import { type AwsSettings, findCustomEndpoint } from './settings.js';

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

interface SdkResponse {
  readonly statusCode: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Readable;
}

const REMEDY = 'check the network, the region, AWS_ENDPOINT_URL, HTTPS_PROXY and AWS_CA_BUNDLE';

export interface AwsCredentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
  readonly expiration?: Date;
}

/** Somebody to be. It is chosen offline, and if it gives no credentials, no other is tried. */
export interface AwsIdentity {
  /** Names it for `-v`, and shows no key. */
  readonly description: string;
  fetch(signIn: SignIn): Promise<AwsCredentials>;
}

export interface SignIn {
  readonly context: StoreContext;
  readonly settings: AwsSettings;
  /** The region that the credentials are first wanted for, whose STS is then asked. */
  readonly region?: string;
}

export interface SendOptions {
  readonly abortSignal: AbortSignal;
}

export type AwsOperations<Api> = Record<keyof Api, (input: never, options: SendOptions) => Promise<unknown>>;

/** How to reach one of AWS's services. `Api` holds the operations that we use, by their names. */
export interface AwsService<Api> {
  /** The name in messages. */
  readonly name: string;
  /** The id that AWS_ENDPOINT_URL_<ID> and a `services` section use. */
  readonly id: string;
  /** The prefix of its host names and its permissions. */
  readonly prefix: string;
  /** A service that works with no region set has this. */
  readonly defaultRegion?: string;
  /** Whether every identity gets the same answer or a denial, so that the wrong one cannot give a wrong value. */
  readonly answersAllAccountsAlike?: boolean;
  /** Loads the SDK's client and binds the operations that we use. */
  load(config: SdkClientConfig): Promise<Api>;
}

export type SdkClientConfig = ReturnType<typeof createBaseSdkConfig> & {
  readonly region: string;
  readonly endpoint?: string;
  readonly ignoreConfiguredEndpointUrls: true;
  readonly credentials: () => Promise<AwsCredentials>;
};

/** One service in one region under one identity. */
export class AwsClient<Api extends AwsOperations<Api>> {
  /** The service and its address, such as "Amazon S3 at https://…". */
  readonly where: string;
  private readonly address: string;
  private readonly config: SdkClientConfig;
  private api?: Promise<Api>;
  /** These are fetched before a call takes its slot, since fetching them may need a slot too. */
  private signingCredentials?: AwsCredentials;

  constructor(
    readonly context: StoreContext,
    private readonly service: AwsService<Api>,
    readonly settings: AwsSettings,
    requestedRegion: string | undefined,
    private readonly fetchCredentials: () => Promise<AwsCredentials>,
  ) {
    const endpoint = findCustomEndpoint(settings, service.id);
    // With an endpoint, the region is no part of the host name, and other makers' stores name regions freely.
    const isValidRegion = endpoint ? isHostLabel : isAwsRegion;
    if (requestedRegion && !isValidRegion(requestedRegion)) throw invalidRegionError();
    const region = requestedRegion || settings.region || service.defaultRegion;
    if (!region) throw new StoreWideError('usage', `${service.name} needs a region: set AWS_REGION, or add ?region=`);

    const domain = region.startsWith('cn-') ? 'amazonaws.com.cn' : 'amazonaws.com';
    this.address = endpoint?.origin ?? `https://${service.prefix}.${region}.${domain}`;
    this.where = `${service.name} at ${this.address}`;
    this.config = {
      ...createBaseSdkConfig(service.name, settings),
      region,
      endpoint: endpoint?.href,
      ignoreConfiguredEndpointUrls: true,
      credentials: async () => this.signingCredentials ?? fetchCredentials(),
    };
  }

  /** `subject` names the resource in logs and errors, and `permission` is what a denial says is needed. */
  async send<Name extends keyof Api & string>(
    operation: Name,
    subject: string,
    input: Parameters<Api[Name]>[0],
    permission = `${this.service.prefix}:${operation}`,
  ): Promise<Awaited<ReturnType<Api[Name]>>> {
    this.api ??= this.service.load(this.config);
    const [api, credentials] = await Promise.all([this.api, this.fetchCredentials()]);
    this.signingCredentials = credentials;
    const action = `${operation} ${subject}`;
    const call = { store: this.service.name, address: this.address, action };
    const output = await this.context.call(call, (abortSignal) =>
      api[operation](input, { abortSignal }).catch((error: unknown) => {
        throw translateSdkError(error, { where: this.where, action, permission });
      }),
    );
    return output as Awaited<ReturnType<Api[Name]>>;
  }
}

const ignore = (): void => {};

/** What every SDK client gets: our transport, no logging, and no retries, which are the resolver's job. */
export function createBaseSdkConfig(store: string, settings: AwsSettings) {
  // The SDK has no other switch for its notice about Node versions.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';
  return {
    maxAttempts: 1,
    retryMode: 'standard',
    // The mode `auto` would ask the instance metadata service, for settings that we do not use.
    defaultsMode: 'standard' as const,
    profile: settings.profile.name,
    useFipsEndpoint: settings.useFipsEndpoint,
    useDualstackEndpoint: settings.useDualstackEndpoint,
    logger: { debug: ignore, info: ignore, warn: ignore, error: ignore },
    requestHandler: new SdkRequestHandler(store, settings.ca),
  };
}

interface SdkCommand<Input, Output> {
  readonly input: Input;
  resolveMiddleware(...args: never[]): (args: never) => Promise<{ output: Output }>;
}

/** Binds one of the SDK's commands to its client. */
export function bindOperation<Input, Output>(
  client: { send(command: never, options: SendOptions): Promise<unknown> },
  Command: new (input: never) => SdkCommand<Input, Output>,
): (input: Input, options: SendOptions) => Promise<Output> {
  return (input, options) => client.send(new Command(input as never) as never, options) as Promise<Output>;
}

/** Sends the SDK's requests. Its own handler knows neither proxies nor AWS_CA_BUNDLE, and caps no answer. */
class SdkRequestHandler {
  /** Why the last request got no answer, if it got none. The SDK's sign-in code hides that in errors of its own. */
  lastFailure: SecretRefError | undefined;
  private readonly transport: Transport;

  constructor(store: string, ca: Buffer | undefined) {
    this.transport = new Transport({ store, remedy: REMEDY, tls: { ca } });
  }

  async handle(request: SignedRequest, options?: { abortSignal?: object }): Promise<{ response: SdkResponse }> {
    const { method, protocol, hostname, port, headers, body } = request;
    const host = port ? `${hostname}:${port}` : hostname;
    const url = new URL(`${protocol}//${host}`);
    const path = formatPathAndQuery(request);
    const signal = options?.abortSignal instanceof AbortSignal ? options.abortSignal : undefined;
    this.lastFailure = undefined;
    try {
      const answer = await this.transport.sendRaw({ method, url, path, headers, body, signal });
      return { response: { statusCode: answer.status, headers: answer.headers, body: Readable.from([answer.body]) } };
    } catch (error) {
      if (error instanceof SecretRefError) this.lastFailure = error;
      throw error;
    }
  }
}

/** The signature covers this spelling of the query, and no other. */
function formatPathAndQuery({ path, query = {} }: SignedRequest): string {
  const escapeAsSigned = (text: string): string => escapeReserved(encodeURIComponent(text));
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values].flat().map((value) => (value === null ? [name] : [name, value]).map(escapeAsSigned).join('=')),
  );
  return pairs.length > 0 ? `${path}?${pairs.join('&')}` : path;
}
