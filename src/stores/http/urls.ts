import { SecretRefError, StoreWideError } from '../../core/errors.js';

/** The URL in an environment variable, without a closing slash. */
export function readEndpointVariable(
  variable: string,
  fillPlaceholders = (text: string): string => text,
): string | undefined {
  const text = process.env[variable];
  if (!text) return undefined;
  const url = parseHttpUrl(fillPlaceholders(text));
  if (!url || url.username || url.password || url.search || url.hash) {
    throw new StoreWideError('usage', `${variable} must be an http or https URL with no user, query or fragment`);
  }
  return url.href.replace(/\/+$/, '');
}

/** Gives undefined for text that is not an http or https URL. */
export function parseHttpUrl(text: string, base?: URL): URL | undefined {
  const url = URL.canParse(text, base?.href) ? new URL(text, base) : undefined;
  return url && /^https?:$/.test(url.protocol) ? url : undefined;
}

/** Whether text is a host name or IPv4 address and perhaps a port, with nothing that a URL parser could read otherwise. */
export function isHostAndPort(text: string): boolean {
  return /^[a-z\d][a-z\d.-]{0,252}(?::\d{1,5})?$/i.test(text) && URL.canParse(`https://${text}`);
}

/** Escapes the five characters that `encodeURIComponent` leaves, although RFC 3986 reserves them. */
export function escapeReserved(encoded: string): string {
  return encoded.replace(/[!'()*]/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`);
}

/** Escapes each segment. Dot segments are refused, since URL and servers would resolve them to another path. */
export function encodePath(path: string): string {
  const segments = path.split('/');
  if (segments.some((segment) => segment === '.' || segment === '..')) {
    throw new SecretRefError('invalid-reference', 'the path of a remote store may not hold "." or ".." segments');
  }
  return segments.map(encodeURIComponent).join('/');
}

/** The URL's host name or IP address, without the brackets around an IPv6 address. */
export function bareHostname(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, '');
}
