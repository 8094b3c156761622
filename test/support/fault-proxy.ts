import { request as send } from 'node:http';
import { serve } from './servers.js';

/**
 * A loopback proxy in front of a plain HTTP server. Set `fault` to a function of `{ method, url, headers, body, n }`
 * (`n` counts from 0) that returns, or resolves to, what happens to that request:
 *
 * - nothing: it goes through
 * - a status, or `{ status, headers, body }`: that answer, and the server never sees the request
 * - 'reset', 'hang': the connection breaks or stays silent, and the server never sees the request
 * - 'lose-answer', 'cut-answer': the server acts on it, and none or half of the answer arrives
 * - a function: the server acts on it, and the function runs before the answer is sent; it may return 'lose-answer'
 */
export async function faultProxy(target) {
  const { hostname, port } = new URL(target);
  let count = 0;

  const forward = ({ method, url, headers }, body) =>
    new Promise((resolve, reject) => {
      send({ hostname, port, method, path: url, headers, agent: false }, (answer) => {
        answer.toArray().then((chunks) => resolve({ answer, bytes: Buffer.concat(chunks) }), reject);
      })
        .on('error', reject)
        .end(body);
    });

  const server = await serve(async (request, response, body) => {
    const { method, url, headers, socket } = request;
    let fault = await proxy.fault?.({ method, url, headers, body, n: count++ });
    if (typeof fault === 'number') fault = { status: fault };
    if (fault === 'hang') return;
    if (fault === 'reset') return socket.resetAndDestroy();
    if (fault?.status) return response.writeHead(fault.status, fault.headers).end(fault.body);

    const forwarded = await forward(request, body).catch(() => undefined);
    if (typeof fault === 'function') fault = await fault();
    if (!forwarded || fault === 'lose-answer') return socket.destroy();
    const { answer, bytes } = forwarded;
    const { connection: _connection, 'transfer-encoding': _encoding, ...kept } = answer.headers;
    response.writeHead(answer.statusCode, { ...kept, 'content-length': bytes.length });
    if (fault !== 'cut-answer') return response.end(bytes);
    response.write(bytes.subarray(0, bytes.length >> 1), () => socket.destroy());
  });

  const proxy = { ...server, fault: undefined };
  return proxy;
}
