import { BlockList, isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { StoreWideError } from '../../core/errors.js';
import { type NamedSetting, readFirstVariable } from '../../system/environment.js';
import { bareHostname } from './urls.js';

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

/** Whether Go's httpproxy package would reach `url` directly, given the text of NO_PROXY. */
function bypassesProxy(url: URL, noProxy: string): boolean {
  const host = bareHostname(url);
  const port = url.port || (url.protocol === 'https:' ? '443' : '80');
  if (isLoopback(host)) return true;
  return noProxy.split(',').some((entry) => entryMatches(entry.trim().toLowerCase(), host, port));
}

function isLoopback(host: string): boolean {
  return host === 'localhost' || isInNetwork(host, '127.0.0.0', 8) || isInNetwork(host, '::1', 128);
}

/** An entry is `*`, a network such as `10.0.0.0/8`, or an address or a domain with an optional port. */
function entryMatches(entry: string, host: string, port: string): boolean {
  if (entry === '*') return true;
  const [, network, prefixBits] = /^(.+)\/(\d+)$/.exec(entry) ?? [];
  if (network) return isInNetwork(host, network, Number(prefixBits));

  const wanted = splitPort(entry);
  if (wanted.port && wanted.port !== port) return false;
  if (isIP(wanted.host)) return isInNetwork(host, wanted.host, addressBits(wanted.host));
  return !isIP(host) && isInDomain(host, wanted.host);
}

/** An IPv6 address can have a port only if it stands in brackets. */
function splitPort(entry: string): { readonly host: string; readonly port?: string } {
  const [, host, port] = /^\[(.+)\]:([^:]*)$/.exec(entry) ?? /^([^:]*):([^:]*)$/.exec(entry) ?? [];
  return host === undefined ? { host: entry } : { host, port };
}

/** `example.com` covers itself and its subdomains. `.example.com` and `*.example.com` cover only the subdomains. */
function isInDomain(host: string, pattern: string): boolean {
  const written = pattern.replace(/^\*?\./, '');
  const domain = /^[ -~]*$/.test(written) ? written : domainToASCII(written);
  if (!domain) return false;
  if (host.endsWith(`.${domain}`)) return true;
  return host === domain && written === pattern;
}

/** Gives false unless both `host` and `network` are IP addresses. A name is never looked up. */
function isInNetwork(host: string, network: string, prefixBits: number): boolean {
  if (!isIP(host) || !isIP(network) || prefixBits > addressBits(network)) return false;
  // BlockList would find an IPv4 address in `::/0`, and Go does not.
  if (isIPv4Address(host) !== isIPv4Address(network)) return false;
  const networks = new BlockList();
  networks.addSubnet(network, prefixBits, addressFamily(network));
  return networks.check(host, addressFamily(host));
}

/** An IPv4 address may also be written in IPv6 form, as `::ffff:10.0.0.1`. */
function isIPv4Address(address: string): boolean {
  return isIP(address) === 4 || /^::ffff:(?:[\d.]{7,}|\w+:\w+)$/.test(address);
}

function addressFamily(address: string): 'ipv4' | 'ipv6' {
  return isIP(address) === 4 ? 'ipv4' : 'ipv6';
}

function addressBits(address: string): number {
  return isIP(address) === 4 ? 32 : 128;
}
