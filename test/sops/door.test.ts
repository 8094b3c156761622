import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { decryptFile, outlineSopsFile } from '../../src/sops/index.js';
import { createSopsStore } from '../../src/stores/sops/store.js';
import { load, secretsIn, secretYaml } from '../support/manifests.js';
import { ROOT } from '../support/sandbox.js';
import { keyedSandbox, lostLines, PASSWORD, SECRET, sanitize, storeContextIn } from '../support/sops.js';

const fixture = (name) => readFileSync(join(ROOT, 'test/fixtures', name));

describe('without a key', () => {
  test("a file's outline has its key paths and recipients, or says what is wrong", async () => {
    const box = await keyedSandbox();
    await sanitize(box, secretYaml('db', { password: PASSWORD, user: 'admin' }));
    const text = box.read('secrets.enc');
    const outline = (content) => outlineSopsFile('secrets.enc', Buffer.from(content));
    expect(outline(text)).toMatchObject({
      state: 'encrypted',
      isManifest: false,
      keyPaths: [
        ['prod', 'db', 'password'],
        ['prod', 'db', 'user'],
      ],
      recipients: [box.key.recipient],
    });
    expect(outline((await sanitize(box, SECRET, ['--encrypt'])).stdout)).toMatchObject({ isManifest: true });
    expect(outline(text.replace(/^ +mac: .*\n/m, '<<<<<<< a\n$&=======\n$&>>>>>>> b\n'))).toEqual({
      state: 'conflict',
    });
    expect(outline(text.replace('prod:', 'prod: ['))).toMatchObject({ state: 'damaged' });
    expect(outline(`${SECRET}sops:\n  enabled: true\n`)).toEqual({ state: 'not-encrypted' });
  });
});

test('the writer removes the keys that its document lacks, down to the last', async () => {
  const box = await keyedSandbox();
  await sanitize(box, secretYaml('db', { user: 'admin', password: PASSWORD }));
  const before = box.read('secrets.enc').replace(/^ +password: .*/m, '$& # about the password');
  box.write('secrets.enc', before);
  const store = createSopsStore(storeContextIn(box));
  const { entry } = store.select({ path: box.path('secrets.enc'), params: new Map(), fragment: [] });
  const write = async (document) =>
    store.writer.write({ entry, document, current: await store.read(entry), encryption: { recipients: [] } });

  const fewer = new Map([['prod', new Map([['db', new Map([['user', 'admin']])]])]]);
  await write(fewer);
  expect(lostLines(before, box.read('secrets.enc'))).toEqual(['password', 'mac']);
  expect((await store.read(entry)).value).toEqual(fewer);
  await write(new Map());
  expect((await store.read(entry)).value).toEqual(new Map());
});

describe('decryptFile', () => {
  async function decrypt(content) {
    const box = await keyedSandbox();
    const context = storeContextIn(box);
    vi.stubEnv('SOPS_AGE_KEY', fixture('sops-v1/throw-away-key.txt').toString());
    return { text: String(await decryptFile('file', Buffer.from(content), context)), warnings: context.warnings };
  }
  const encrypted = fixture('sops-v1/encrypted.yaml').toString();
  const plain = secretsIn(fixture('sops-v1/plain.yaml').toString());

  test('opens Secrets that were encrypted one by one, and leaves plain documents byte for byte', async () => {
    const other = 'kind:   ConfigMap # as it is\ndata: {mode: 0644}\n';
    const { text, warnings } = await decrypt(`${other}---\n${encrypted}---\n${other}`);
    expect(secretsIn(text)).toEqual(plain);
    expect(text.startsWith(other) && text.endsWith(other)).toBe(true);
    expect(text).not.toMatch(/^sops:/m);
    expect(warnings).toEqual([]);
  });

  test('opens the items of a List', async () => {
    const list = { apiVersion: 'v1', kind: 'List', items: load(encrypted) };
    expect(secretsIn((await decrypt(JSON.stringify(list, null, 2))).text)).toEqual(plain);
  });

  test('warns of a manifest whose MAC is wrong, and refuses any other such file', async () => {
    const { warnings } = await decrypt(encrypted.replace('metadata:\n', 'metadata:\n  labels: {a: b}\n'));
    expect(warnings).toEqual([expect.stringContaining('MAC does not match')]);
    const store = fixture('sops-v1/secrets.enc').toString();
    await expect(decrypt(store.replace(/^ +\S+: ENC.*\n/m, ''))).rejects.toThrow(/^file: its MAC does not match/);
  });

  test('leaves a SopsSecret and a file that is not encrypted', async () => {
    for (const content of [encrypted.replaceAll('kind: Secret', 'kind: SopsSecret'), SECRET]) {
      expect((await decrypt(content)).text).toBe(content);
    }
  });
});
