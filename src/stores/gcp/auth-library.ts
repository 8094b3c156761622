import type { Agent } from 'node:https';
import type { GoogleAuth, gaxios } from 'google-auth-library';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { Transport } from '../http/transport.js';

const SCOPE = 'https://www.googleapis.com/auth/cloud-platform';
const TRANSPORT_OPTIONS = { store: "Google Cloud's token service", remedy: 'check the network and HTTPS_PROXY' };
/** This turns off the library's own handling of proxies, for every URL. */
const NO_PROXY = [/^/];

let requestsAreRouted = false;

/** Loads Google's library, set up to find Application Default Credentials and to send its requests by our rules. */
export async function loadGoogleAuth(): Promise<GoogleAuth> {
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
