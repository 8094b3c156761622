import { rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { adoptedSandbox, configMapYaml, DB, PROJECT } from '../support/everyday.js';
import { load, secretsIn, secretYaml, stream, stringSecretYaml } from '../support/manifests.js';
import { as, realSops, SOPS } from '../support/sops.js';
import { atTerminal, SCRIPT } from '../support/sops-terminal.js';

const BINARY = Buffer.from([0, 255, 10, 13, 128]);
const set = (box, args, input = '') => box.ok(['set', ...args], { input });
const get = async (box, ...args) => (await box.ok(['get', '-f', ...args])).stdout;

describe('set -f', () => {
  test('changes the store and no manifest, and takes several lines exactly', async () => {
    const box = await adoptedSandbox();
    const { stderr } = await set(box, ['-f', 'db.yaml', 'password'], ' two\r\nlines\n');
    expect(await box.deployed('db.yaml')).toEqual({ db: { user: 'admin-name', password: ' two\r\nlines\n' } });
    expect(await get(box, 'db.yaml', 'password')).toBe(' two\r\nlines\n');
    expect(await box.git('status', '--short')).toBe(' M db.enc\n');
    expect(stderr).toContain('db.enc');
  });

  test('takes one line on stdin as if it were typed, and --from-file - exactly', async () => {
    const box = await adoptedSandbox();
    const stored = async (input, ...flags) => {
      await set(box, ['-f', 'db.yaml', 'password', ...flags], input);
      return (await box.ok(['get', '-f', 'db.yaml', 'password'])).bytes;
    };
    expect(String(await stored(' typed \r\n'))).toBe(' typed ');
    expect(String(await stored('exact\n', '--from-file', '-'))).toBe('exact\n');
    expect([...(await stored(Buffer.from([255, 10])))]).toEqual([255, 10]);
    expect(await box.refused(['set', '-f', 'db.yaml', 'password'], { input: '\n' })).toContain('--allow-empty');
  });

  test('opens only the store that it changes', async () => {
    const box = await adoptedSandbox({ 'db.yaml': DB, 'api.yaml': stringSecretYaml('api', { token: 'abc' }) });
    await box.ok(['keys', 'add', box.bob.recipient, 'db.enc']);
    await box.ok(['set', '-f', 'db.yaml', 'password'], { input: 'by-bob', ...as(box.bob) });
    expect(await get(box, 'db.yaml', 'password')).toBe('by-bob');
  });

  test.each([
    ['stringData', DB],
    ['data', secretYaml('db', { user: 'admin-name', password: 'first-password' })],
  ])('text and bytes take turns under %s', async (_field, manifest) => {
    const box = await adoptedSandbox({ 'db.yaml': manifest, '../key.bin': BINARY });
    await set(box, ['-f', 'db.yaml', 'password', '--from-file', '../key.bin']);
    expect(secretsIn(await box.hydrate('db.yaml')).db.password).toEqual(BINARY);
    expect((await box.ok(['get', '-f', 'db.yaml', 'password'])).bytes).toEqual(BINARY);
    await set(box, ['-f', 'db.yaml', 'password'], 'text-again');
    expect(await box.deployed('db.yaml')).toEqual({ db: { user: 'admin-name', password: 'text-again' } });
  });

  test('adds a key, and with --name a file', async () => {
    const box = await adoptedSandbox();
    expect((await set(box, ['-f', 'db.yaml', 'host'], 'db.internal')).stderr).toContain('new key');
    await set(box, ['-f', 'apps/api.yaml', '--name', 'api', '-n', 'shop', 'token', '--generate', '40']);
    expect((await box.deployed('db.yaml')).db.host).toBe('db.internal');
    expect((await box.deployed('apps/api.yaml')).api.token).toMatch(/^[A-Za-z0-9]{40}$/);
    expect(load(box.read('apps/api.yaml'))[0].metadata).toEqual({ name: 'api', namespace: 'shop' });
    expect(Object.keys(box.workTree())).toContain('apps/api.enc');
  });

  test('refuses what would lose a value by accident', async () => {
    const box = await adoptedSandbox({ 'db.yaml': stream([DB, stringSecretYaml('replica', { password: 'other' })]) });
    const key = ['-f', 'db.yaml', '--name', 'db', 'password'];
    expect(await box.refused(['set', ...key])).toContain('--allow-empty');
    expect(await box.refused(['set', ...key, '--generate', '20'])).toContain('--overwrite');
    expect(await box.refused(['set', '-f', 'db.yaml', 'password'], { input: 'x' })).toContain('--name');
    expect(await box.refused(['set', '-f', 'new.yaml', 'password'], { input: 'x' })).toContain('--name');
    expect(await box.refused(['set', ...key, 'typed-value'])).not.toContain('typed-value');

    await set(box, [...key, '--generate', '20', '--overwrite']);
    expect(await get(box, ...key.slice(1))).toHaveLength(20);
    await set(box, [...key, '--allow-empty']);
    expect(await box.deployed('db.yaml')).toMatchObject({ db: { password: '' }, replica: { password: 'other' } });
  });

  test('--dry-run writes nothing', async () => {
    const box = await adoptedSandbox();
    for (const key of ['password', 'fresh']) {
      expect((await set(box, ['-f', 'db.yaml', key, '--dry-run'], 'x')).stderr).toContain('would store');
    }
    expect(await box.git('status', '--short')).toBe('');
  });

  test('a copied manifest needs --shared or --split', async () => {
    const box = await adoptedSandbox({ 'dev/db.yaml': DB });
    box.write('prod/db.yaml', box.read('dev/db.yaml'));
    const passwords = () => Promise.all(['dev', 'prod'].map((name) => get(box, `${name}/db.yaml`, 'password')));
    expect(await box.refused(['set', '-f', 'prod/db.yaml', 'password'], { input: 'x' })).toMatch(
      /dev\/db.yaml:\d+.*--split.*--shared/,
    );
    await set(box, ['-f', 'prod/db.yaml', 'password', '--shared'], 'for-both');
    expect(await passwords()).toEqual(['for-both', 'for-both']);
    await set(box, ['-f', 'prod/db.yaml', 'password', '--split'], 'for-prod');
    expect(await passwords()).toEqual(['for-both', 'for-prod']);
    expect(box.read('prod/db.yaml')).toContain('sops://prod/db.enc');
  });

  test('moves the pin of the key, and of a URL that has its value', async () => {
    const project = 'version: 1\ndestinations:\n  - to: "vault://kv/{name}"\n';
    const box = await adoptedSandbox({ '.secretref': project, 'db.yaml': DB }, { withVault: true });
    box.write('app.yaml', configMapYaml('app', `pg://u:${load(box.read('db.yaml'))[0].stringData.password}+@db`));
    await set(box, ['-f', 'db.yaml', 'password'], 'rotated');
    expect(box.read('db.yaml') + box.read('app.yaml')).not.toContain('version=1');
    expect(await box.hydrate('app.yaml')).toContain('pg://u:rotated@db');
    expect(await box.deployed('db.yaml')).toEqual({ db: { user: 'admin-name', password: 'rotated' } });
  });

  test('encrypts in place in an encrypted Secret', async () => {
    const project = 'version: 1\ndestinations:\n  - encrypt: true\n';
    const box = await adoptedSandbox({ '.secretref': project, 'db.yaml': DB });
    await set(box, ['-f', 'db.yaml', 'password'], 'second-password');
    await set(box, ['-f', 'db.yaml', 'host'], 'db.internal');
    await set(box, ['-f', 'api.yaml', '--name', 'api', 'token'], 'fresh-token');
    expect(Object.values(box.workTree()).join()).not.toMatch(/second-password|db\.internal|fresh-token/);
    expect(await box.deployed('.')).toEqual({
      db: { user: 'admin-name', password: 'second-password', host: 'db.internal' },
      api: { token: 'fresh-token' },
    });
  });

  test("reaches a generator's literals, env files and files, and named values", async () => {
    const box = await adoptedSandbox({
      '.secretref': `${PROJECT}values:\n  - path: values.yaml\n    keys: ["smtp.*"]\n`,
      'kustomization.yaml':
        'secretGenerator:\n  - name: app\n    literals: [token=old-1]\n    envs: [app.env]\n    files: [tls.key]\n',
      'app.env': '# kept\nAPI_KEY=old-2\n',
      'tls.key': 'old-3\n',
      'values.yaml': 'smtp:\n  password: old-4\n  port: 25\n',
    });
    const keys = [
      ['kustomization.yaml', 'token'],
      ['kustomization.yaml', 'added'],
      ['app.env', 'API_KEY'],
      ['app.env', 'ADDED'],
      ['tls.key', 'tls.key'],
      ['values.yaml', 'smtp.password'],
    ];
    for (const [file, key] of keys) {
      await set(box, ['-f', file, key, '--from-file', '-'], `new "${key}"\n`);
      expect(await get(box, file, key)).toBe(`new "${key}"\n`);
    }
    await set(box, ['-f', 'values.yaml', 'smtp.port'], '587');
    expect(load(await box.hydrate('values.yaml'))).toEqual([
      { smtp: { password: 'new "smtp.password"\n', port: 587 } },
    ]);
    expect(box.read('app.env')).toMatch(/^# kept\nAPI_KEY=ref\+\S+\nADDED=ref\+\S+\n$/);
    expect(Object.values(box.workTree()).join()).not.toContain('new "');
  });

  test.skipIf(!SOPS)("changes a generator's encrypted files, which sops then opens", async () => {
    const box = await adoptedSandbox({
      '.secretref': 'version: 1\ndestinations:\n  - encrypt: true\n',
      'kustomization.yaml': 'secretGenerator:\n  - name: app\n    envs: [app.env]\n    files: [tls.key=server.pem]\n',
      'app.env': '# kept\nUSER=admin-name\nTOKEN=old\n',
      'server.pem': 'old\n',
    });
    const before = box.read('app.env');
    await set(box, ['-f', 'kustomization.yaml', 'TOKEN'], 'a\\n"b" #c');
    await set(box, ['-f', 'app.env', 'ADDED'], 'fresh');
    await set(box, ['-f', 'server.pem', 'tls.key'], BINARY);
    expect(box.read('app.env').split('\n').slice(0, 2)).toEqual(before.split('\n').slice(0, 2));
    expect((await realSops(box, 'decrypt', 'app.env')).stdout).toBe(
      '# kept\nUSER=admin-name\nTOKEN=a\\n"b" #c\nADDED=fresh\n',
    );
    expect((await realSops(box, 'decrypt', 'server.pem')).bytes).toEqual(BINARY);
    expect(await get(box, 'app.env', 'TOKEN')).toBe('a\\n"b" #c');
    expect((await box.ok(['get', '-f', 'kustomization.yaml', 'tls.key'])).bytes).toEqual(BINARY);

    expect(await box.refused(['set', '-f', 'app.env', 'TOKEN'], { input: 'two\nlines' })).toContain('one line');
    expect(await box.refused(['set', '-f', 'app.env', 'TOKEN', '--generate', '9'])).toContain('--overwrite');
    expect(await box.refused(['set', '-f', 'server.pem', 'other'], { input: 'x' })).toContain('no key other');
    await box.refused(['set', '-f', 'app.env', 'sops_mac'], { input: 'x' });
  });

  test.skipIf(!SCRIPT)('asks at a terminal, and does not show what is typed', async () => {
    const box = await adoptedSandbox();
    const terminal = atTerminal(box, 'kubectl-secretref set -f db.yaml password');
    await expect.poll(terminal.screen, { timeout: 60_000 }).toContain('password');
    terminal.type('typed-secret\r');
    const { status, screen } = await terminal.done;
    expect(status, screen).toBe(0);
    expect(screen).not.toContain('typed-secret');
    expect(await get(box, 'db.yaml', 'password')).toBe('typed-secret');
  });
});

describe('set REFERENCE', () => {
  test('needs --create for a key that is not there, and says who uses the value', async () => {
    const box = await adoptedSandbox();
    const mistyped = 'ref+sops://db.enc#/prod/db/pasword';
    expect(await box.refused(['set', mistyped], { input: 'x' })).toMatch(/--create.*did you mean "password"/);
    expect(await box.refused(['set', 'ref+sops://db.enc#/prod/db'], { input: 'x' })).toContain('map');
    expect(await box.refused(['set', 'ref+echo://a#/b'], { input: 'x' })).toContain('cannot be written');
    expect((await set(box, ['ref+sops://db.enc#/prod/db/password'], 'rotated')).stderr).toContain('db.yaml:8');
    await set(box, ['ref+sops://other.enc#/token', '--create'], 'created');
    expect((await box.ok(['get', 'ref+sops://other.enc#/token'])).stdout).toBe('created');
    expect(await get(box, 'db.yaml', 'password')).toBe('rotated');
  });
});

describe('get -f', () => {
  test('suggests a key, and reads no other', async () => {
    const box = await adoptedSandbox();
    expect(await box.refused(['get', '-f', 'db.yaml', 'pasword'])).toContain('did you mean "password"');
    expect(await box.refused(['get', 'password'])).toContain('-f FILE');
    box.write('db.yaml', `${box.read('db.yaml')}  broken: ref+sops://none.enc#/a\n`);
    expect(await get(box, 'db.yaml', 'user')).toBe('admin-name');
  });

  test('with the wrong key, says whom the file is for and what to send them', async () => {
    const box = await adoptedSandbox();
    const said = await box.refused(['get', '-f', 'db.yaml', 'user'], as(box.bob));
    expect(said).toContain(box.alice.recipient.slice(0, 12));
    expect(said).toContain(`kubectl secretref keys add ${box.bob.recipient} db.enc`);
  });
});

describe('ls', () => {
  test('shows each key and each use without a key', async () => {
    const box = await adoptedSandbox();
    box.write('app.yaml', configMapYaml('app', 'pg://u:ref+sops://db.enc#/prod/db/password+@db'));
    box.edit('db.yaml', '#/prod/db/user', '#/prod/db/name');
    expect((await box.ok(['ls'], as(undefined))).stdout.split('\n').map((line) => line.split(/\s{2,}|\t/))).toEqual([
      ['STORE', 'KEY', 'PIN', 'USED IN'],
      ['sops://db.enc', 'prod/db/user', '-', 'unused'],
      ['sops://db.enc', 'prod/db/password', '-', 'app.yaml:7, db.yaml:8'],
      ['sops://db.enc', 'prod/db/name', '-', 'db.yaml:7 (not in the store)'],
      [''],
    ]);
    expect(await box.list('--unused')).toEqual([
      {
        reference: 'ref+sops://db.enc#/prod/db/user',
        store: 'sops://db.enc',
        key: 'prod/db/user',
        pin: null,
        state: 'unused',
        uses: [],
      },
    ]);
  });

  test('shows the pins and the unused keys of a remote store', async () => {
    const project = 'version: 1\ndestinations:\n  - to: "vault://kv/{name}"\n';
    const box = await adoptedSandbox({ '.secretref': project, 'db.yaml': DB }, { withVault: true });
    box.dropKey('db.yaml', 'user');
    expect((await box.list()).map(({ key, pin, state }) => [key, pin, state]).sort()).toEqual([
      ['password', '1', 'used'],
      ['user', null, 'unused'],
    ]);
  });

  test("does not take a generator's encrypted files for unused stores", async () => {
    const box = await adoptedSandbox({
      '.secretref': 'version: 1\ndestinations:\n  - encrypt: true\n',
      'kustomization.yaml': 'secretGenerator:\n  - name: app\n    envs: [app.env]\n    files: [tls.key]\n',
      'app.env': 'TOKEN=in-use\n',
      'tls.key': 'in-use\n',
    });
    expect(await box.list('--unused')).toEqual([]);
    expect((await box.ok(['prune'])).stderr).toBe('nothing to remove\n');
  });

  test('finds a store whose manifest is gone', async () => {
    const box = await adoptedSandbox();
    rmSync(box.path('db.yaml'));
    expect((await box.list('--unused')).map(({ key }) => key)).toEqual(['prod/db/user', 'prod/db/password']);
  });

  test.skipIf(!SCRIPT).each(['ls', 'keys list'])('%s is an aligned table at a terminal', async (command) => {
    const box = await adoptedSandbox({ 'db.yaml': DB, 'much/longer/path.yaml': DB });
    const { screen } = await atTerminal(box, `kubectl-secretref ${command}`).done;
    const rows = screen.trimEnd().split('\r\n');
    expect(rows.length).toBeGreaterThan(1);
    expect(new Set(rows.map((row) => /^\S* {2,}/.exec(row)[0].length)).size).toBe(1);
  });
});
