import { BlockList, isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { bareHostname } from './urls.js';

/** Whether Go's httpproxy package would reach `url` directly, given the text of NO_PROXY. */
export function bypassesProxy(url: URL, noProxy: string): boolean {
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
