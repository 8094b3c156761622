import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isolatedEnv } from './sandbox.js';

/** A loopback HTTP server. `handle(request, response, body)` gets the whole body; `requests` records each one. */
export async function serve(handle, create = createServer) {
  const requests = [];
  const server = create(async (request, response) => {
    const chunks = [];
    for await (const chunk of request) chunks.push(chunk);
    const body = Buffer.concat(chunks);
    requests.push({ method: request.method, url: request.url, headers: request.headers, body });
    await handle(request, response, body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  const stop = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  return { port, url: `http://127.0.0.1:${port}`, requests, stop };
}

export function sendJson(response, status, body, headers = {}) {
  response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body));
}

/** Starts a real server on a free loopback port, in a HOME of its own, and waits until it accepts connections. */
export async function startServer(program, argsForPort, env = {}) {
  const { port, url, stop: release } = await serve(() => {});
  await release();
  const home = mkdtempSync(join(tmpdir(), 'secretref-server-'));
  mkdirSync(join(home, 'tmp'));
  const child = spawn(program, argsForPort(port), {
    cwd: home,
    env: { ...isolatedEnv(home), ...env },
    stdio: 'ignore',
  });
  const exited = once(child, 'exit');
  const stop = async () => {
    child.kill('SIGKILL');
    await exited;
    rmSync(home, { recursive: true, force: true });
  };
  for (let tries = 0; tries < 1200 && child.exitCode === null; tries++) {
    if (await accepts(port)) return { port, url, home, stop };
    await sleep(100);
  }
  await stop();
  throw new Error(`${program} did not start`);
}

function accepts(port) {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(Boolean(socket.destroy())));
    socket.on('error', () => resolve(false));
  });
}
