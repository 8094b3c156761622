import type { webcrypto } from 'node:crypto';
import type { Decrypter } from 'age-encryption';
import { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { Semaphore } from '../../core/util/semaphore.js';
import { toPrintable } from '../document/settings.js';
import type { AgeIdentity } from './age-identities.js';

/** WebCrypto takes a private X25519 key only in PKCS #8, which puts these bytes before it. */
const PKCS8_PREFIX = Buffer.from('302e020100300506032b656e04220420', 'hex');

/** A key is imported once, and kept only for as long as its identity is. */
const decrypters = new WeakMap<object, Promise<Decrypter>>();

/** Each open file holds several streams. A few keep Node's threads busy, and thousands would only take memory. */
const decryptions = new Semaphore(8);

export async function ageEncrypt(recipient: string, secret: Uint8Array): Promise<string> {
  const { armor, Encrypter } = await import('age-encryption');
  try {
    const encrypter = new Encrypter();
    encrypter.addRecipient(recipient);
    return armor.encode(await readAll(await encrypter.encrypt(streamOf(secret))));
  } catch {
    throw new SecretRefError('invalid-input', `${toPrintable(recipient)} is not a valid age recipient; copy it again`);
  }
}

/** Returns undefined if the file is for another recipient, or if it or the identity is damaged. */
export async function ageDecrypt(
  identity: Pick<AgeIdentity, 'secretKey'>,
  armored: string,
): Promise<Uint8Array | undefined> {
  const { armor } = await import('age-encryption');
  await decryptions.acquire();
  try {
    const decrypter = await getOrCreate(decrypters, identity, () => createDecrypter(identity.secretKey));
    return await readAll(await decrypter.decrypt(streamOf(armor.decode(armored))));
  } catch {
    return undefined;
  } finally {
    decryptions.release();
  }
}

/** Given bytes, the package reads its own result through `Response`, and loading that takes a fifth of a short run. */
function streamOf(bytes: Uint8Array): ReadableStream<Uint8Array> {
  return new ReadableStream({
    start(controller) {
      controller.enqueue(bytes);
      controller.close();
    },
  });
}

async function readAll(stream: ReadableStream<Uint8Array>): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of stream) chunks.push(chunk);
  return Buffer.concat(chunks);
}

async function createDecrypter(secretKey: string): Promise<Decrypter> {
  const { Decrypter } = await import('age-encryption');
  const decrypter = new Decrypter();
  decrypter.addIdentity(secretKey.startsWith('AGE-SECRET-KEY-1') ? await importX25519Key(secretKey) : secretKey);
  return decrypter;
}

/** Given a key's text, the package would import it anew for each file, which takes longer than opening the file. */
async function importX25519Key(secretKey: string): Promise<webcrypto.CryptoKey> {
  const { bech32 } = await import('@scure/base');
  const pkcs8 = Buffer.concat([PKCS8_PREFIX, bech32.decodeToBytes(secretKey).bytes]);
  return crypto.subtle.importKey('pkcs8', pkcs8, 'X25519', false, ['deriveBits']);
}

/** Returns undefined if the identity is damaged. */
export async function ageRecipientOf(identity: string): Promise<string | undefined> {
  const { identityToRecipient } = await import('age-encryption');
  return identityToRecipient(identity).catch(() => undefined);
}

export async function generateAgeKeyPair(): Promise<{ readonly identity: string; readonly recipient: string }> {
  const { generateX25519Identity, identityToRecipient } = await import('age-encryption');
  const identity = await generateX25519Identity();
  return { identity, recipient: await identityToRecipient(identity) };
}
