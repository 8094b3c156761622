import type { Agent, ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import type { HttpsProxyAgent } from 'https-proxy-agent';
import type { NamedSetting } from '../../system/environment.js';
import { findProxy, type ProxyServer } from './proxy.js';
import { proxyConnectionError, proxyStatusError } from './proxy-errors.js';
import { type TlsOptions, tlsOptionsFor, tlsOptionsForProxy } from './trust.js';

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

/** A keep-alive agent for the origin of `url`, which goes through the right proxy and checks certificates itself. */
export async function createRoute(url: URL, options: RouteOptions): Promise<ConnectionRoute> {
  const proxy = await findProxy(url, options.proxy);
  if (!proxy) return { agent: await createDirectAgent(url, options.tls) };
  return { agent: await createProxyAgent(url, proxy, options.tls), proxy };
}

async function createDirectAgent(url: URL, tls: TlsOptions | undefined): Promise<Agent> {
  if (url.protocol !== 'https:') {
    const http = await import('node:http');
    return new http.Agent({ keepAlive: true });
  }
  const https = await import('node:https');
  return new https.Agent({ keepAlive: true, ...(await tlsOptionsFor(url, tls)) });
}

type ConnectOptions = Parameters<HttpsProxyAgent<string>['connect']>[1];

/** What the agents of the three kinds of proxy have in common. */
interface ConnectingAgent extends Agent {
  connect(request: ClientRequest, options: ConnectOptions): Promise<Socket>;
}

/** An agent that reaches `target` through `proxy`. A failure of the proxy is an error that names it. */
async function createProxyAgent(target: URL, proxy: ProxyServer, tls?: TlsOptions): Promise<Agent> {
  const agent = await createLibraryAgent(target, proxy.url, tls);
  const targetTls = target.protocol === 'https:' ? await tlsOptionsFor(target, tls) : {};
  const connect = agent.connect.bind(agent);

  agent.connect = async (request, options) => {
    // The library would pass off the proxy's refusal of a tunnel as the answer of the server.
    let tunnelStatus = 200;
    request.once('proxyConnect', ({ statusCode }: { statusCode: number }) => {
      tunnelStatus = statusCode;
    });
    const socket = await connect(request, Object.assign({}, options, targetTls)).catch((error: unknown) => {
      throw proxyConnectionError(error, proxy, target);
    });
    if (tunnelStatus !== 200) throw proxyStatusError(tunnelStatus, proxy, target);
    return socket;
  };
  return agent;
}

async function createLibraryAgent(target: URL, proxy: URL, tls: TlsOptions | undefined): Promise<ConnectingAgent> {
  if (proxy.protocol.startsWith('socks')) {
    const { SocksProxyAgent } = await import('./socks.sdk.js');
    // Go always leaves the look-up of names to the proxy, which this library does only for socks5h.
    return new SocksProxyAgent(proxy.href.replace(/^socks5:/, 'socks5h:'), { keepAlive: true });
  }
  const { HttpProxyAgent, HttpsProxyAgent } = await import('./proxy.sdk.js');
  const proxyTls = proxy.protocol === 'https:' ? await tlsOptionsForProxy(proxy, tls) : {};
  const options = { keepAlive: true, ...proxyTls };
  return target.protocol === 'https:' ? new HttpsProxyAgent(proxy, options) : new HttpProxyAgent(proxy, options);
}
