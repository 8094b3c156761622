import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  generateKeyPairSync,
  hkdfSync,
  type JsonWebKey,
  type KeyObject,
  randomBytes,
  timingSafeEqual,
} from 'node:crypto';
import { type AgeEnvelope, formatSignedHeader, PAYLOAD_NONCE_BYTES } from './age-envelope.js';

// These are the steps of age's X25519 recipient type. Every primitive is Node's, and throws where Node lacks it.

const KEY_BYTES = 32;
const FILE_KEY_BYTES = 16;
const TAG_BYTES = 16;
const NO_SALT = Buffer.alloc(0);
/** A wrapping key is used once, so its nonce is zero. */
const WRAPPING_NONCE = Buffer.alloc(12);
/** This is the nonce of chunk number zero, with the flag that says that it is the last. */
const ONLY_CHUNK_NONCE = Buffer.from('000000000000000000000001', 'hex');
/** PKCS #8 puts these bytes before a private X25519 key. */
const PKCS8_PREFIX = Buffer.from('302e020100300506032b656e04220420', 'hex');

export interface X25519KeyPair {
  readonly privateKey: KeyObject;
  readonly publicBytes: Buffer;
}

export function importKeyPair(privateBytes: Buffer): X25519KeyPair {
  const key = Buffer.concat([PKCS8_PREFIX, privateBytes]);
  const privateKey = createPrivateKey({ key, format: 'der', type: 'pkcs8' });
  const { x = '' } = createPublicKey(privateKey).export({ format: 'jwk' });
  return { privateKey, publicBytes: Buffer.from(x, 'base64url') };
}

/**
 * This is ten times as fast as importing random bytes. Node encodes the public key in the same call, since exporting a
 * generated key as a JWK afterwards can deadlock. Node's types do not know this form.
 */
function generateKeyPair(): X25519KeyPair {
  const options = { publicKeyEncoding: { format: 'jwk' } };
  const { privateKey, publicKey } = generateKeyPairSync('x25519', options);
  const { x = '' } = publicKey as unknown as JsonWebKey;
  return { privateKey, publicBytes: Buffer.from(x, 'base64url') };
}

export function sealEnvelope(secret: Uint8Array, recipient: Buffer): AgeEnvelope {
  const fileKey = randomBytes(FILE_KEY_BYTES);
  const { privateKey, publicBytes: share } = generateKeyPair();
  const wrappingKey = deriveWrappingKey(agreeOnSecret(privateKey, recipient), share, recipient);
  const wrappedFileKey = encrypt(fileKey, wrappingKey, WRAPPING_NONCE);
  const headerMac = signHeader({ share, wrappedFileKey }, fileKey);
  const payloadNonce = randomBytes(PAYLOAD_NONCE_BYTES);
  const payload = encrypt(secret, deriveKey(fileKey, payloadNonce, 'payload'), ONLY_CHUNK_NONCE);
  return { share, wrappedFileKey, headerMac, payloadNonce, payload };
}

/** Returns undefined if the envelope is for another key, or was changed. */
export function openEnvelope(envelope: AgeEnvelope, { privateKey, publicBytes }: X25519KeyPair): Buffer | undefined {
  const { share, wrappedFileKey, headerMac, payloadNonce, payload } = envelope;
  const wrappingKey = deriveWrappingKey(agreeOnSecret(privateKey, share), share, publicBytes);
  const fileKey = decrypt(wrappedFileKey, wrappingKey, WRAPPING_NONCE);
  if (!fileKey) return undefined;
  if (!timingSafeEqual(signHeader(envelope, fileKey), headerMac)) return undefined;
  return decrypt(payload, deriveKey(fileKey, payloadNonce, 'payload'), ONLY_CHUNK_NONCE);
}

/** OpenSSL throws for a public key of low order, which would give a secret that everyone knows. */
function agreeOnSecret(privateKey: KeyObject, publicBytes: Buffer): Buffer {
  // Node imports a JWK many times faster than DER.
  const key = { kty: 'OKP', crv: 'X25519', x: publicBytes.toString('base64url') };
  return diffieHellman({ privateKey, publicKey: createPublicKey({ key, format: 'jwk' }) });
}

function deriveWrappingKey(sharedSecret: Buffer, share: Buffer, recipient: Buffer): Uint8Array {
  return deriveKey(sharedSecret, Buffer.concat([share, recipient]), 'age-encryption.org/v1/X25519');
}

function signHeader(stanza: Pick<AgeEnvelope, 'share' | 'wrappedFileKey'>, fileKey: Buffer): Buffer {
  const macKey = deriveKey(fileKey, NO_SALT, 'header');
  return createHmac('sha256', macKey).update(formatSignedHeader(stanza)).digest();
}

function deriveKey(secret: Buffer, salt: Buffer, purpose: string): Uint8Array {
  return new Uint8Array(hkdfSync('sha256', secret, salt, purpose, KEY_BYTES));
}

function encrypt(plain: Uint8Array, key: Uint8Array, nonce: Buffer): Buffer {
  const cipher = createCipheriv('chacha20-poly1305', key, nonce, { authTagLength: TAG_BYTES });
  return Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
}

/** Returns undefined unless the tag at the end vouches for the rest. */
function decrypt(sealed: Buffer, key: Uint8Array, nonce: Buffer): Buffer | undefined {
  const decipher = createDecipheriv('chacha20-poly1305', key, nonce, { authTagLength: TAG_BYTES });
  decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
  const plain = decipher.update(sealed.subarray(0, -TAG_BYTES));
  try {
    decipher.final();
    return plain;
  } catch {
    return undefined;
  }
}
