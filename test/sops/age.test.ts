import { randomBytes } from 'node:crypto';
import { armor, generateHybridIdentity, identityToRecipient } from 'age-encryption';
import { expect, test } from 'vitest';
import { ageDecrypt, ageEncrypt } from '../../src/sops/key-services/age-cipher.js';
import { sandbox, succeeded } from '../support/sandbox.js';
import { ageKey } from '../support/sops.js';
import { tool } from '../support/tools.js';

const AGE = tool('age');
const SECRET = randomBytes(32);

const toHex = (bytes) => bytes && Buffer.from(bytes).toString('hex');
const decrypt = async (secretKey, armored) => toHex(await ageDecrypt({ secretKey }, armored));

async function postQuantumKey() {
  const identity = await generateHybridIdentity();
  return { identity, recipient: await identityToRecipient(identity) };
}

test("one identity opens many files at once, each to its own secret, and none of another's", async () => {
  const [owner, stranger] = [await ageKey(), await ageKey()];
  const secrets = Array.from({ length: 20 }, () => randomBytes(32));
  const isOwn = (index) => index % 3 > 0;
  const files = await Promise.all(
    secrets.map((secret, index) => ageEncrypt((isOwn(index) ? owner : stranger).recipient, secret)),
  );
  const identity = { secretKey: owner.identity };
  const opened = await Promise.all(files.map((file) => ageDecrypt(identity, file)));
  expect(opened.map(toHex)).toEqual(secrets.map((secret, index) => (isOwn(index) ? toHex(secret) : undefined)));
});

test('a file with any byte changed, or cut short or made longer, is refused', async () => {
  const { identity, recipient } = await ageKey();
  const armored = await ageEncrypt(recipient, SECRET);
  expect(await decrypt(identity, armored.replaceAll('\n', '\r\n').trim())).toBe(toHex(SECRET));
  const file = Buffer.from(armor.decode(armored));
  const damaged = [Buffer.concat([file, Buffer.alloc(1)])];
  for (const [index, byte] of file.entries()) {
    damaged.push(file.subarray(0, index), Buffer.from(file).fill(byte ^ 1, index, index + 1));
  }
  for (const bytes of damaged) expect(await decrypt(identity, armor.encode(bytes))).toBeUndefined();
});

test('a key with any letter mistyped is refused', async () => {
  const { identity, recipient } = await ageKey();
  const armored = await ageEncrypt(recipient, SECRET);
  const typos = (key, [one, other]) =>
    [...key].map((letter, index) => key.slice(0, index) + (letter === one ? other : one) + key.slice(index + 1));
  for (const typo of typos(identity, 'QP')) expect(await decrypt(typo, armored)).toBeUndefined();
  for (const typo of typos(recipient, 'qp')) await expect(ageEncrypt(typo, SECRET)).rejects.toThrow('not a valid age');
});

test.skipIf(!AGE).each([
  ['an X25519 key', ageKey],
  ['a post-quantum key', postQuantumKey],
])('with %s, we and the real age open what the other has encrypted', async (_kind, makeKey) => {
  const { identity, recipient } = await makeKey();
  const box = sandbox({ files: { 'key.txt': identity } });
  const opened = await box.exec(AGE, ['--decrypt', '-i', 'key.txt'], { input: await ageEncrypt(recipient, SECRET) });
  expect(succeeded(opened).bytes).toEqual(SECRET);
  const sealed = await box.exec(AGE, ['--armor', '-r', recipient], { input: SECRET });
  expect(await decrypt(identity, succeeded(sealed).stdout)).toBe(toHex(SECRET));
});
