import { randomBytes } from 'node:crypto';
import { armor, Decrypter, Encrypter, generateHybridIdentity, identityToRecipient } from 'age-encryption';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeX25519Identity, decodeX25519Recipient } from '../../src/sops/key-services/age-bech32.js';
import { ageDecrypt, ageEncrypt } from '../../src/sops/key-services/age-cipher.js';
import { formatEnvelope, parseEnvelope } from '../../src/sops/key-services/age-envelope.js';
import { importKeyPair, openEnvelope, sealEnvelope } from '../../src/sops/key-services/age-x25519.js';
import { fuzz } from '../support/arbitraries.js';
import { sandbox, succeeded } from '../support/sandbox.js';
import { ageKey } from '../support/sops.js';
import { tool } from '../support/tools.js';

const AGE = tool('age');
const SECRET = randomBytes(32);

const toHex = (bytes) => bytes && Buffer.from(bytes).toString('hex');
const decrypt = async (secretKey, armored) => toHex(await ageDecrypt({ secretKey }, armored));
const sealWithNode = (recipient, secret) => formatEnvelope(sealEnvelope(secret, decodeX25519Recipient(recipient)));
const openWithNode = (identity, armored) =>
  toHex(openEnvelope(parseEnvelope(armored), importKeyPair(decodeX25519Identity(identity))));

async function encryptWithPackage(recipients, secret) {
  const encrypter = new Encrypter();
  for (const recipient of recipients) encrypter.addRecipient(recipient);
  return armor.encode(await encrypter.encrypt(secret));
}

async function decryptWithPackage(identity, armored) {
  try {
    const decrypter = new Decrypter();
    decrypter.addIdentity(identity);
    return toHex(await decrypter.decrypt(armor.decode(armored)));
  } catch {
    return undefined;
  }
}

test('node:crypto and the package open what the other has encrypted', async () => {
  const property = fc.asyncProperty(fc.uint8Array({ maxLength: 200, size: 'max' }), async (secret) => {
    const { identity, recipient } = await ageKey();
    expect(await decryptWithPackage(identity, sealWithNode(recipient, secret))).toBe(toHex(secret));
    expect(openWithNode(identity, await encryptWithPackage([recipient], secret))).toBe(toHex(secret));
  });
  await fc.assert(property, fuzz(40));
});

test('no two files share a key or a nonce', async () => {
  const { recipient } = await ageKey();
  const [one, other] = [
    parseEnvelope(await ageEncrypt(recipient, SECRET)),
    parseEnvelope(await ageEncrypt(recipient, SECRET)),
  ];
  for (const field of Object.keys(one)) expect(one[field]).not.toEqual(other[field]);
});

test('another key opens nothing', async () => {
  const [owner, stranger] = [await ageKey(), await ageKey()];
  expect(await decrypt(stranger.identity, await ageEncrypt(owner.recipient, SECRET))).toBeUndefined();
});

test('a file with any byte changed, or cut short or made longer, is refused', async () => {
  const { identity, recipient } = await ageKey();
  const file = Buffer.from(armor.decode(await ageEncrypt(recipient, SECRET)));
  const damaged = [Buffer.concat([file, Buffer.alloc(1)])];
  for (const [index, byte] of file.entries()) {
    damaged.push(file.subarray(0, index), Buffer.from(file).fill(byte ^ 1, index, index + 1));
  }
  for (const bytes of damaged) expect(await decrypt(identity, armor.encode(bytes))).toBeUndefined();
});

test('armor that was edited is judged as the package judges it', async () => {
  const { identity, recipient } = await ageKey();
  const armored = await ageEncrypt(recipient, SECRET);
  const insertion = fc.constantFrom('', '\n', '\r', ' ', '=', 'A', '-', '_', 'é');
  const property = fc.asyncProperty(fc.nat(armored.length), fc.nat(1), insertion, async (start, length, text) => {
    const edited = armored.slice(0, start) + text + armored.slice(start + length);
    expect(await decrypt(identity, edited)).toBe(await decryptWithPackage(identity, edited));
  });
  await fc.assert(property, fuzz(200));
  expect(await decrypt(identity, armored.replaceAll('\n', '\r\n').trim())).toBe(toHex(SECRET));
});

test('a share of low order is refused', async () => {
  const { identity, recipient } = await ageKey();
  const envelope = { ...parseEnvelope(await ageEncrypt(recipient, SECRET)), share: Buffer.alloc(32) };
  expect(() => openWithNode(identity, formatEnvelope(envelope))).toThrow();
  expect(await decrypt(identity, formatEnvelope(envelope))).toBeUndefined();
});

test('a key with any letter mistyped is refused', async () => {
  const { identity, recipient } = await ageKey();
  const typos = (key, [one, other]) =>
    [...key].map((letter, index) => key.slice(0, index) + (letter === one ? other : one) + key.slice(index + 1));
  for (const typo of typos(identity, 'QP')) expect(decodeX25519Identity(typo)).toBeUndefined();
  for (const typo of typos(recipient, 'qp')) await expect(ageEncrypt(typo, SECRET)).rejects.toThrow('not a valid age');
});

test('several recipients, a long payload and a post-quantum key are left to the package', async () => {
  const [first, second] = [await ageKey(), await ageKey()];
  const forBoth = await encryptWithPackage([first.recipient, second.recipient], SECRET);
  expect(await decrypt(second.identity, forBoth)).toBe(toHex(SECRET));

  const long = randomBytes(70_000);
  expect(await decrypt(first.identity, await ageEncrypt(first.recipient, long))).toBe(toHex(long));

  const hybrid = await generateHybridIdentity();
  expect(await decrypt(hybrid, await ageEncrypt(await identityToRecipient(hybrid), SECRET))).toBe(toHex(SECRET));
});

describe.skipIf(!AGE)('with the real age', () => {
  test('each opens what the other has encrypted', async () => {
    const { identity, recipient } = await ageKey();
    const box = sandbox({ files: { 'key.txt': identity } });
    const opened = await box.exec(AGE, ['--decrypt', '-i', 'key.txt'], { input: sealWithNode(recipient, SECRET) });
    expect(succeeded(opened).bytes).toEqual(SECRET);
    const sealed = await box.exec(AGE, ['--armor', '-r', recipient], { input: SECRET });
    expect(openWithNode(identity, succeeded(sealed).stdout)).toBe(toHex(SECRET));
  });
});
