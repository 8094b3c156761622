import { generateKeyPairSync, randomBytes, sign } from 'node:crypto';
import { createServer } from 'node:https';
import { serve } from './servers.js';

function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}
const sequence = (...parts) => der(0x30, ...parts);
const oid = (hex) => der(6, Buffer.from(hex, 'hex'));
const time = (ms) => der(0x17, `${new Date(ms).toISOString().replace(/\D/g, '').slice(2, 14)}Z`);

const distinguishedName = (commonName) => sequence(der(0x31, sequence(oid('550403'), der(0x0c, commonName))));
const randomName = () => randomBytes(8).toString('hex');

/** A fresh certificate for 127.0.0.1 that is its own CA. */
export function selfSigned(commonName = randomName()) {
  return issueCertificate({ commonName });
}

/**
 * A fresh certificate and its key, made with Node alone. It is valid for 127.0.0.1 and `names`, and is signed by
 * `issuer`, an earlier result, or else by itself.
 */
export function issueCertificate({
  commonName = randomName(),
  issuer = undefined,
  isCa = true,
  names = [],
  days = 1,
} = {}) {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const ecdsaWithSha256 = sequence(oid('2a8648ce3d040302'));
  const constraints = sequence(oid('551d13'), der(4, isCa ? sequence(der(1, [255])) : sequence()));
  const hosts = sequence(der(0x87, [127, 0, 0, 1]), ...names.map((name) => der(0x82, name)));
  const body = sequence(
    der(0xa0, der(2, [2])),
    der(2, [1], randomBytes(8)),
    ecdsaWithSha256,
    distinguishedName(issuer?.commonName ?? commonName),
    sequence(time(Date.now() - 86_400_000), time(Date.now() + days * 86_400_000)),
    distinguishedName(commonName),
    publicKey.export({ type: 'spki', format: 'der' }),
    der(0xa3, sequence(constraints, sequence(oid('551d11'), der(4, hosts)))),
  );
  const signed = sequence(body, ecdsaWithSha256, der(3, [0], sign('sha256', body, issuer?.key ?? privateKey)));
  const lines = signed.toString('base64').replace(/.{1,64}/g, '$&\n');
  return {
    commonName,
    cert: `-----BEGIN CERTIFICATE-----\n${lines}-----END CERTIFICATE-----\n`,
    key: privateKey.export({ type: 'pkcs8', format: 'pem' }),
  };
}

/** A root, an intermediate and a server's certificate. `server` holds the options with which a server presents them. */
export function certificateChain(names = []) {
  const root = selfSigned();
  const intermediate = issueCertificate({ issuer: root });
  const leaf = issueCertificate({ issuer: intermediate, isCa: false, names });
  return { root, intermediate, leaf, server: { cert: leaf.cert + intermediate.cert, key: leaf.key } };
}

/** Like `serve`, over TLS. `cert` is what a client has to trust. */
export async function serveTls(handle, options = {}) {
  const pair = selfSigned();
  const server = await serve(handle, (listener) => createServer({ ...pair, ...options }, listener));
  return { ...server, url: `https://127.0.0.1:${server.port}`, host: `127.0.0.1:${server.port}`, cert: pair.cert };
}
