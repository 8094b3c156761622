import { rmSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { adoptedSandbox, configMapYaml, DB, PROJECT } from '../support/everyday.js';
import { secretYaml, stringSecretYaml } from '../support/manifests.js';
import { as, lostLines, realSops, SOPS } from '../support/sops.js';
import { atTerminal, SCRIPT } from '../support/sops-terminal.js';

const USER = 'ref+sops://db.enc#/prod/db/user';
const storedKeys = async (box) => (await box.list()).filter(({ store }) => store).map(({ key }) => key);

async function withUnusedUser(options = undefined) {
  const box = await adoptedSandbox(undefined, options);
  box.dropKey('db.yaml', 'user');
  return box;
}

test('removes an unused key once it is agreed to, and git brings it back', async () => {
  const box = await withUnusedUser();
  const before = box.read('db.enc');
  expect(await box.refused(['prune'])).toMatch(/would remove db.enc#\/prod\/db\/user\n.*--yes/);
  expect((await box.ok(['prune', '--dry-run'])).stderr).toContain('would remove db.enc#/prod/db/user');
  expect(box.read('db.enc')).toBe(before);

  expect((await box.ok(['prune', '--yes'])).stderr).toContain('removed db.enc#/prod/db/user');
  expect(lostLines(before, box.read('db.enc'))).toEqual(['user', 'mac']);
  expect(await box.deployed('db.yaml')).toEqual({ db: { password: 'first-password' } });
  expect((await box.ok(['prune'])).stderr).toContain('nothing to remove');
  await box.git('checkout', '--', '.');
  expect((await box.deployed('db.yaml')).db.user).toBe('admin-name');
});

test('removes the maps and the stores that are then empty', async () => {
  const box = await adoptedSandbox({
    'both.yaml': `${DB}---\n${stringSecretYaml('api', { token: 'abc' }, 'shop')}`,
    'old/gone.yaml': DB,
  });
  box.edit('both.yaml', /---.*/s, '');
  rmSync(box.path('old/gone.yaml'));
  await box.ok(['prune', '--yes']);
  expect(box.read('both.enc')).not.toContain('shop');
  expect(Object.keys(box.workTree())).toEqual(['.secretref', '.sops.yaml', 'both.enc', 'both.yaml']);
});

test('keeps a key or a value that HEAD does not hold', async () => {
  const box = await adoptedSandbox();
  await box.ok(['set', '-f', 'db.yaml', 'user'], { input: 'only-copy' });
  await box.ok(['set', 'ref+sops://new.enc#/token', '--create'], { input: 'only-copy' });
  box.dropKey('db.yaml', 'user');
  await box.git('add', '--all');
  const before = box.workTree();
  expect((await box.ok(['prune', '--yes'])).stderr).toContain('commit the store first');
  expect(box.workTree()).toEqual(before);
  await box.commit();
  await box.ok(['prune', '--yes']);
  expect(await storedKeys(box)).toEqual(['prod/db/password']);
});

describe('keeps a key that is, or might be, reached from', () => {
  const base64 = (text) => Buffer.from(text).toString('base64');
  test.each([
    [
      'an excluded file',
      { '.secretref': `${PROJECT}exclude: ["vendor/**"]\n`, 'vendor/a.yaml': configMapYaml('a', USER) },
    ],
    ['an ignored file', { '.gitignore': 'local/\n', 'local/.env': `USER=${USER}\n` }],
    ['base64', { 'a.yaml': secretYaml('a', { user: USER }) }],
    ['base64 in base64', { 'a.txt': base64(base64(`user: ${USER}\n`)) }],
    ['a script', { 'run.sh': `kubectl secretref get '${USER}'\n` }],
    ['a packaged chart', { 'chart.tgz': gzipSync(`\0\0user: ${USER}\n\0`) }],
    ['a template', { 't.tpl': 'user: ref+sops://{{ .Values.store }}#/prod/db/user\n' }],
    ['a template that fills in the key', { 't.tpl': 'user: ref+sops://db.enc#/prod/db/{{ .key }}\n' }],
    ['a nested reference', { 'a.yaml': configMapYaml('a', 'ref+sops://db.enc#/prod/db/ref+envsubst://$KEY') }],
    ['an object reference', { 'a.yaml': 'values: ref+sops://db.enc#/prod/db/*\n' }],
    ['a reference to the whole file', { 'a.yaml': configMapYaml('a', 'ref+sops://db.enc') }],
    ['a program that decrypts the file', { Makefile: 'run:\n\tsops decrypt $(ROOT)/db.enc\n' }],
  ])('%s', async (_name, files) => {
    const box = await withUnusedUser();
    for (const [name, content] of Object.entries(files)) box.write(name, content);
    const before = box.read('db.enc');
    await box.ok(['prune', '--yes']);
    expect(box.read('db.enc')).toBe(before);
  });

  test.skipIf(!SOPS)('an encrypted values file', async () => {
    const box = await withUnusedUser();
    box.write('secrets.yaml', `user: ${USER}\n`);
    await realSops(box, 'encrypt', '--in-place', 'secrets.yaml');
    await box.commit();
    await box.ok(['prune', '--yes']);
    expect(await box.git('status', '--short')).toBe('');
  });
});

test("another store's name, and a comment, keep nothing", async () => {
  const box = await withUnusedUser();
  box.write('notes.sh', 'sops decrypt other/db.enc my-db.enc\n# db.enc is the store\n');
  await box.ok(['prune', '--yes']);
  expect(await storedKeys(box)).toEqual(['prod/db/password']);
});

test('never deletes in a remote store', async () => {
  const box = await adoptedSandbox(undefined, { withVault: true });
  await box.ok(['move', '--to', 'vault://kv/{name}', '--in-place']);
  box.dropKey('db.yaml', 'user');
  await box.ok(['prune', '--yes']);
  expect(box.vault.get('kv/db')).toEqual({ user: 'admin-name', password: 'first-password' });
  expect(Object.keys(box.workTree())).not.toContain('db.enc');
});

test('changes nothing if one store does not open, unless -f leaves that one out', async () => {
  const box = await adoptedSandbox({ 'dev/db.yaml': DB, 'prod/db.yaml': DB });
  await box.ok(['keys', 'add', box.bob.recipient, 'dev']);
  await box.commit();
  for (const name of ['dev', 'prod']) box.dropKey(`${name}/db.yaml`, 'user');
  expect(await box.refused(['prune', '--yes'], as(box.bob))).toMatch(/no key opens it.*-f/s);
  await box.ok(['prune', '--yes', '-f', 'dev'], as(box.bob));
  expect((await box.list('--unused')).map(({ store }) => store)).toEqual(['sops://prod/db.enc']);
});

describe('refuses', () => {
  test('outside git, and before the first commit', async () => {
    const box = await withUnusedUser();
    rmSync(box.path('.git'), { recursive: true });
    expect(await box.refused(['prune', '--yes'])).toContain('no git work tree');
    await box.git('init', '--quiet');
    expect(await box.refused(['prune', '--yes'])).toContain('commit first');
  });

  test('in a sparse checkout', async () => {
    const box = await withUnusedUser();
    box.write('hidden/a.yaml', configMapYaml('a', USER));
    await box.commit();
    await box.git('sparse-checkout', 'set', '--cone', 'other');
    expect(await box.refused(['prune', '--yes'])).toContain('sparse checkout');
  });

  test('with a submodule that is not checked out', async () => {
    const box = await withUnusedUser();
    const commit = (await box.git('rev-parse', 'HEAD')).trim();
    await box.git('update-index', '--add', '--cacheinfo', `160000,${commit},base`);
    await box.exec('mkdir', ['base']);
    expect(await box.refused(['prune', '--yes'])).toContain('submodule base');
  });

  test('while a store holds a conflict', async () => {
    const box = await withUnusedUser();
    box.write('db.enc', `<<<<<<< ours\n${box.read('db.enc')}=======\n${box.read('db.enc')}>>>>>>> theirs\n`);
    expect(await box.refused(['prune', '--yes'])).toContain('merge');
  });
});

describe.skipIf(!SCRIPT)('at a terminal', () => {
  async function ask() {
    const box = await withUnusedUser();
    const terminal = atTerminal(box, 'kubectl-secretref prune');
    await expect.poll(terminal.screen, { timeout: 60_000 }).toContain('[y/N]');
    return { box, terminal };
  }

  test.each([
    ['y', 0, 1],
    ['', 1, 2],
  ])('the answer "%s" gives the exit code %i and leaves %i keys', async (answer, status, count) => {
    const { box, terminal } = await ask();
    terminal.type(`${answer}\r`);
    expect((await terminal.done).status).toBe(status);
    expect(await storedKeys(box)).toHaveLength(count);
  });

  test('a reference that is written while the question waits keeps its key', async () => {
    const { box, terminal } = await ask();
    box.write('a.yaml', configMapYaml('a', USER));
    terminal.type('y\r');
    expect((await terminal.done).status).toBe(1);
    expect(await box.hydrate('a.yaml')).toContain('admin-name');
  });
});
