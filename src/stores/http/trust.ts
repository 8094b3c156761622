import type { ConnectionOptions, SecureContext, SecureContextOptions } from 'node:tls';
import { StoreWideError } from '../../core/errors.js';
import { PromiseCache } from '../../core/util/promise-cache.js';
import { readSystemRoots } from './system-roots.js';
import { bareHostname } from './urls.js';

/** A store's own TLS settings. With `ca`, only those certificates are trusted; without it, the system's. */
export type TlsOptions = Pick<ConnectionOptions, 'ca' | 'cert' | 'key' | 'servername' | 'rejectUnauthorized'>;

const PEM_CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;

/** Parsing the system's CAs takes tens of milliseconds, so the stores share the result. */
const systemContexts = new PromiseCache<string, SecureContext>();

/** The options for a TLS connection to `url` that accepts the certificates that a Go program would accept. */
export async function tlsOptionsFor(url: URL, settings: TlsOptions = {}): Promise<ConnectionOptions> {
  const { checkServerIdentity } = await import('node:tls');
  const { isIP } = await import('node:net');
  const expectedName = settings.servername || bareHostname(url);
  return {
    secureContext: await loadSecureContext(settings),
    rejectUnauthorized: settings.rejectUnauthorized !== false,
    // TLS has no way to announce an IP address.
    servername: isIP(expectedName) ? '' : expectedName,
    // In a tunnel, Node would otherwise expect the name of the proxy.
    checkServerIdentity: (_host, certificate) => checkServerIdentity(expectedName, certificate),
  };
}

/** A proxy may be signed by the store's CA, as in Go, or by one of the system's. It gets no client certificate. */
export async function tlsOptionsForProxy(
  proxy: URL,
  { ca, rejectUnauthorized }: TlsOptions = {},
): Promise<ConnectionOptions> {
  const trusted = ca ? [...[ca].flat(), ...(await readSystemRoots())] : undefined;
  return tlsOptionsFor(proxy, { ca: trusted, rejectUnauthorized });
}

/** Each certificate in PEM texts, once. OpenSSL would stop at the first damaged one in a text, and Go goes on. */
function splitCertificates(pem: NonNullable<TlsOptions['ca']>): string[] {
  const certificates = [pem].flat().flatMap((text) => text.toString().match(PEM_CERTIFICATE) ?? []);
  return [...new Set(certificates)];
}

function loadSecureContext({ ca, cert, key }: TlsOptions): Promise<SecureContext> {
  const load = async (): Promise<SecureContext> => createContext(ca ?? (await readSystemRoots()), { cert, key });
  if (ca || cert) return load();
  const { SSL_CERT_FILE, SSL_CERT_DIR } = process.env;
  return systemContexts.get(JSON.stringify([SSL_CERT_FILE, SSL_CERT_DIR]), load);
}

async function createContext(
  trusted: NonNullable<TlsOptions['ca']>,
  client: Pick<TlsOptions, 'cert' | 'key'>,
): Promise<SecureContext> {
  const { createSecureContext } = await import('node:tls');
  const options: SecureContextOptions = {
    ...client,
    ca: splitCertificates(trusted),
    // Go ends a chain at any trusted certificate. OpenSSL by default goes on to a root that signs itself.
    allowPartialTrustChain: true,
  };
  try {
    return createSecureContext(options);
  } catch {
    throw new StoreWideError('invalid-input', 'the client certificate must be PEM, with its own unencrypted key');
  }
}
