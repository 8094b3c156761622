import { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { toPrintable } from '../document/settings.js';
import { decodeX25519Identity, decodeX25519Recipient } from './age-bech32.js';
import { formatEnvelope, MOST_SECRET_BYTES, parseEnvelope } from './age-envelope.js';
import type { AgeIdentity } from './age-identities.js';
import { importKeyPair, openEnvelope, sealEnvelope, type X25519KeyPair } from './age-x25519.js';

/*
 * The usual key and the usual file go through node:crypto, which is many times faster than the age-encryption package.
 * The package takes all others, and those that Node refuses, as it does in FIPS mode.
 */

/** Importing a key takes longer than using it. A key is kept only for as long as its identity is. */
const keyPairs = new WeakMap<object, X25519KeyPair | undefined>();

export async function ageEncrypt(recipient: string, secret: Uint8Array): Promise<string> {
  return tryEncryptWithNode(recipient, secret) ?? encryptWithPackage(recipient, secret);
}

function tryEncryptWithNode(recipient: string, secret: Uint8Array): string | undefined {
  const publicBytes = decodeX25519Recipient(recipient);
  if (!publicBytes || secret.length > MOST_SECRET_BYTES) return undefined;
  try {
    return formatEnvelope(sealEnvelope(secret, publicBytes));
  } catch {
    return undefined;
  }
}

async function encryptWithPackage(recipient: string, secret: Uint8Array): Promise<string> {
  const { armor, Encrypter } = await import('./age.sdk.js');
  try {
    const encrypter = new Encrypter();
    encrypter.addRecipient(recipient);
    return armor.encode(await encrypter.encrypt(secret));
  } catch {
    throw new SecretRefError('invalid-input', `${toPrintable(recipient)} is not a valid age recipient; copy it again`);
  }
}

/** Returns undefined if the file is for another recipient, or if it or the identity is damaged. */
export async function ageDecrypt(
  identity: Pick<AgeIdentity, 'secretKey'>,
  armored: string,
): Promise<Uint8Array | undefined> {
  try {
    const keyPair = getOrCreate(keyPairs, identity, () => importX25519Identity(identity.secretKey));
    const envelope = keyPair && parseEnvelope(armored);
    if (envelope) return openEnvelope(envelope, keyPair);
  } catch {
    // Node has refused the key or the cipher, so the package decides.
  }
  return decryptWithPackage(identity.secretKey, armored);
}

function importX25519Identity(secretKey: string): X25519KeyPair | undefined {
  const privateBytes = decodeX25519Identity(secretKey);
  return privateBytes && importKeyPair(privateBytes);
}

async function decryptWithPackage(secretKey: string, armored: string): Promise<Uint8Array | undefined> {
  const { armor, Decrypter } = await import('./age.sdk.js');
  try {
    const decrypter = new Decrypter();
    decrypter.addIdentity(secretKey);
    return await decrypter.decrypt(armor.decode(armored));
  } catch {
    return undefined;
  }
}

/** Returns undefined if the identity is damaged. */
export async function ageRecipientOf(identity: string): Promise<string | undefined> {
  const { identityToRecipient } = await import('./age.sdk.js');
  return identityToRecipient(identity).catch(() => undefined);
}

export async function generateAgeKeyPair(): Promise<{ readonly identity: string; readonly recipient: string }> {
  const { generateX25519Identity, identityToRecipient } = await import('./age.sdk.js');
  const identity = await generateX25519Identity();
  return { identity, recipient: await identityToRecipient(identity) };
}
