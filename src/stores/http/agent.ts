import type { Agent } from 'node:http';
import type { NamedSetting } from '../../system/environment.js';
import { findProxy, type ProxyServer } from './proxy.js';
import type { TlsOptions } from './trust.js';

/** What a store may set about its connections. What is absent comes from the environment. */
export interface RouteOptions {
  readonly tls?: TlsOptions;
  /** This proxy is used instead of HTTPS_PROXY, HTTP_PROXY and NO_PROXY. */
  readonly proxy?: NamedSetting;
}

/** The way to one origin. */
export interface ConnectionRoute {
  readonly agent: Agent;
  readonly proxy?: ProxyServer;
}

/**
 * A keep-alive agent for the origin of `url`, for a library that makes its own requests. The agent goes through the
 * right proxy and checks certificates itself, so the library's own handling of both must be off.
 */
export async function createAgent(url: URL, options: RouteOptions = {}): Promise<Agent> {
  return (await createRoute(url, options)).agent;
}

export async function createRoute(url: URL, options: RouteOptions): Promise<ConnectionRoute> {
  const proxy = await findProxy(url, options.proxy);
  if (!proxy) return { agent: await createDirectAgent(url, options.tls) };
  const { createProxyAgent } = await import('./proxy-agent.js');
  return { agent: await createProxyAgent(url, proxy, options.tls), proxy };
}

async function createDirectAgent(url: URL, tls: TlsOptions | undefined): Promise<Agent> {
  if (url.protocol !== 'https:') {
    const http = await import('node:http');
    return new http.Agent({ keepAlive: true });
  }
  const https = await import('node:https');
  const { tlsOptionsFor } = await import('./trust.js');
  return new https.Agent({ keepAlive: true, ...(await tlsOptionsFor(url, tls)) });
}
