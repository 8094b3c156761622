import { execFileSync } from 'node:child_process';
import { existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { openStoresAhead } from '../../src/hosts/sources/read-ahead.js';
import { openSopsFile } from '../../src/sops/index.js';
import { Workspace } from '../../src/system/workspace.js';
import { sandbox } from '../support/sandbox.js';

const secret = (name, value) =>
  `apiVersion: v1\nkind: Secret\nmetadata:\n  name: ${name}\nstringData:\n  a: ${value}\n`;
const STORES = ['own.enc', 'damaged.enc', 'vault.enc', 'pgp.enc', 'ssh.enc', '../outside.enc', 'missing.enc'];
const NAMING_ALL = secret('all', STORES.map((path) => `ref+sops://${path}#/default/own/a+`).join(''));

/** Makes a store for the user's key, and others that are damaged, lie outside, or list a key that needs a program. */
async function projectWithStores() {
  const box = sandbox({ files: { 'own.yaml': secret('own', 'right-value') } });
  await box.ok(['keygen']);
  await box.ok(['sanitize', '--in-place', '-f', 'own.yaml']);
  const store = box.read('own.enc');
  const withKey = (kind, field) => store.replace('sops:\n', `sops:\n    ${kind}:\n        - {enc: x, ${field}}\n`);
  box.write('damaged.enc', store.replace(/lastmodified: "\d+/, 'lastmodified: "1999'));
  box.write('vault.enc', withKey('hc_vault', 'vault_address: "http://127.0.0.1:9", engine_path: t, key_name: k'));
  box.write('pgp.enc', withKey('pgp', 'fp: ABCD'));
  box.write('ssh.enc', store.replace(/recipient: .*/, 'recipient: ssh-ed25519 AAAA'));
  box.write('../outside.enc', `${store}\n`);
  const marker = box.path('../called');
  for (const name of ['sops', 'gpg', 'key-command'])
    box.write(join(box.bin, name), `#!/bin/sh\n: > ${marker}\n`, 0o755);
  return { box, wasCalled: () => existsSync(marker) };
}

test('only stores in the work tree are opened ahead, and only with age keys that need no program', async () => {
  const { box, wasCalled } = await projectWithStores();
  onTestFinished(() => vi.unstubAllEnvs());
  const keys = box.path('../keys.txt');
  renameSync(join(box.home, '.config/sops/age/keys.txt'), keys);
  execFileSync('mkfifo', [box.path('../pipe')]);
  box.write('../with-plugin.txt', `${box.read(keys)}AGE-PLUGIN-YUBIKEY-1\n`);
  const useEnv = (variables) => {
    const unset = { XDG_CONFIG_HOME: undefined, SOPS_AGE_KEY: undefined, SOPS_AGE_KEY_FILE: undefined };
    const all = { ...box.env, ...unset, SOPS_AGE_KEY_CMD: undefined, ...variables };
    for (const [name, value] of Object.entries(all)) vi.stubEnv(name, value);
  };
  // A store that opens once the key is gone was opened ahead.
  const listOpenedAhead = async (variables) => {
    useEnv(variables);
    await openStoresAhead(
      [{ name: 'all.yaml', text: NAMING_ALL, folder: box.dir }],
      new Workspace(box.dir),
      () => true,
    );
    useEnv({});
    const context = { cwd: box.dir, call: () => Promise.reject(new Error()), requireAllowed() {}, warn() {}, log() {} };
    const opening = STORES.map(async (path) => openSopsFile(box.bytes(path), 'yaml', { context }));
    const outcomes = await Promise.allSettled(opening);
    return STORES.filter((_, index) => outcomes[index].status === 'fulfilled');
  };

  expect(await listOpenedAhead({ SOPS_AGE_KEY_FILE: keys, SOPS_AGE_KEY_CMD: 'key-command' })).toEqual([]);
  expect(await listOpenedAhead({ SOPS_AGE_KEY_FILE: box.path('../pipe') })).toEqual([]);
  expect(await listOpenedAhead({ SOPS_AGE_KEY_FILE: box.path('../with-plugin.txt') })).toEqual([]);
  expect(await listOpenedAhead({ SOPS_AGE_KEY_FILE: keys })).toEqual(['own.enc']);
  expect(wasCalled()).toBe(false);
});

test('hydrate -k says nothing of stores that the output does not use, and judges those that it does', async () => {
  const { box, wasCalled } = await projectWithStores();
  box.write('all.yaml', NAMING_ALL);
  box.write('kustomization.yaml', 'resources: [own.yaml, all.yaml]\n');
  // Like a real build, this one lasts long enough for the stores to be read meanwhile.
  box.write(join(box.bin, 'kustomize'), '#!/bin/sh\nsleep 0.5\ncat "$BUILT"\n', 0o755);
  box.write('../damaged.yaml', secret('own', 'ref+sops://damaged.enc#/default/own/a'));
  box.write('../policy.yaml', 'apiVersion: secretref.dev/v1\nkind: Policy\nrules:\n  - allow: ["echo://**"]\n');

  const [used, damaged, refused] = await Promise.all([
    box.run(['hydrate', '-k', '.'], { env: { BUILT: 'own.yaml' } }),
    box.run(['hydrate', '-k', '.'], { env: { BUILT: '../damaged.yaml' } }),
    box.run(['hydrate', '-k', '.', '--policy', '../policy.yaml'], { env: { BUILT: 'own.yaml' } }),
  ]);
  expect(used).toMatchObject({ status: 0, stderr: '', stdout: expect.stringContaining('right-value') });
  expect(damaged).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('MAC does not match') });
  expect(refused).toMatchObject({ status: 1, stdout: '', stderr: expect.stringContaining('policy') });
  expect(wasCalled()).toBe(false);
});
