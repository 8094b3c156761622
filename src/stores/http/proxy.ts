import { StoreWideError } from '../../core/errors.js';
import { type NamedSetting, readFirstVariable } from '../../system/environment.js';

/** A proxy that requests go through. */
export interface ProxyServer {
  /** It may hold a password, so messages use `label`. */
  readonly url: URL;
  /** Its name in messages, such as "the proxy http://proxy.example:3128 (HTTPS_PROXY)". */
  readonly label: string;
  /** Says how to do without this proxy. */
  readonly bypassAdvice: string;
}

const PROXY_SCHEMES = ['http:', 'https:', 'socks5:', 'socks5h:'];

/**
 * The proxy for `url`, by the rules of Go's httpproxy package, which vault, kubectl, terraform and sops follow.
 * A store's own setting, such as VAULT_PROXY_ADDR, takes every request, whatever NO_PROXY says.
 */
export async function findProxy(url: URL, storeSetting?: NamedSetting): Promise<ProxyServer | undefined> {
  if (storeSetting) return parseProxy(storeSetting, `remove ${storeSetting.name}`);

  const isSecure = url.protocol === 'https:';
  const variable = isSecure
    ? readFirstVariable('HTTPS_PROXY', 'https_proxy')
    : readFirstVariable('HTTP_PROXY', 'http_proxy');
  if (!variable) return undefined;
  if (!isSecure && process.env.REQUEST_METHOD) {
    throw new StoreWideError('refused', `${variable.name} is not used under CGI, where a request can set it; unset it`);
  }

  const { bypassesProxy } = await import('./no-proxy.js');
  const noProxy = readFirstVariable('NO_PROXY', 'no_proxy');
  if (bypassesProxy(url, noProxy?.value ?? '')) return undefined;
  return parseProxy(variable, `add ${url.hostname} to ${noProxy?.name ?? 'NO_PROXY'}`);
}

/** Go connects directly if it cannot parse the setting. Refusing keeps traffic on the route that was meant for it. */
function parseProxy({ name, value }: NamedSetting, bypassAdvice: string): ProxyServer {
  const text = value.includes('://') ? value : `http://${value}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url?.hostname || !PROXY_SCHEMES.includes(url.protocol) || !hasDecodableLogin(url)) {
    throw new StoreWideError('invalid-input', `${name} must be HOST:PORT, or an http://, https:// or socks5:// URL`);
  }
  return { url, label: `the proxy ${url.protocol}//${url.host} (${name})`, bypassAdvice };
}

function hasDecodableLogin({ username, password }: URL): boolean {
  try {
    decodeURIComponent(`${username}:${password}`);
    return true;
  } catch {
    return false;
  }
}
