import { existsSync, mkdirSync, readdirSync, symlinkSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { load, secretsIn, secretYaml, stream, stringSecretYaml } from '../../support/manifests.js';
import { PROGRAM, ROOT, readTree, sandbox } from '../../support/sandbox.js';
import {
  ageKey,
  as,
  hydrated,
  keyedSandbox,
  lostLines,
  PASSWORD,
  REFERENCE,
  recipientsOf,
  SECRET,
  sanitize,
  textOf,
  trySanitize,
} from '../../support/sops.js';
import { AWKWARD_VALUES, storeContract } from '../../support/store-contract.js';

for (const extension of ['enc', 'json']) {
  storeContract(`sops (.${extension})`, {
    env: async () => (await ageKey()).env,
    to: (unique, layout) => `sops://${unique}${layout === 'single' ? '' : '/{namespace}/{name}'}.${extension}`,
    versioned: false,
  });
}

describe('writing', () => {
  test('a change rewrites only its own line and the MAC, and keeps comments and line ends', async () => {
    const box = await keyedSandbox();
    await sanitize(box, secretYaml('db', { user: 'admin', password: 'old', 10: 'ten', 2: 'two' }));
    const before = box
      .read('secrets.enc')
      .replace('    db:\n', '    # the database\n    db: # shared\n')
      .replaceAll('\n', '\r\n');
    box.write('secrets.enc', before);
    await sanitize(box, secretYaml('db', { password: 'new', host: 'h' }), ['--overwrite']);
    expect(lostLines(before, box.read('secrets.enc'))).toEqual(['password', 'mac']);
    expect(Object.keys(load(box.read('secrets.enc'))[0].prod.db)).toContain('host');
  });

  test.each(['encrypted_regex: ^(data|stringData)$', 'unencrypted_suffix: word', 'mac_only_encrypted: true'])(
    'every value is encrypted in spite of %s',
    async (rule) => {
      const box = await keyedSandbox();
      box.write('.sops.yaml', `creation_rules:\n  - age: ${box.key.recipient}\n    ${rule}\n`);
      const input = secretYaml('db', { password: PASSWORD, key_unencrypted: PASSWORD });
      const { stdout } = await sanitize(box, input);
      expect(box.read('secrets.enc')).not.toContain(PASSWORD);
      expect(await hydrated(box, stdout)).toEqual(secretsIn(input));
    },
  );

  test('a namespace or key named sops does not meet the metadata', async () => {
    const box = await keyedSandbox();
    const input = secretYaml('db', { sops: PASSWORD }, 'sops');
    for (const to of ['sops://all.enc', 'sops://{name}.enc']) {
      const { stdout } = await sanitize(box, input, ['--to', to]);
      expect(stdout).toContain('#/sops~');
      expect(await hydrated(box, stdout)).toEqual(secretsIn(input));
    }
  });

  test.each([
    ['a file that is not encrypted', 'secrets.enc', 'password: mine\n', /not encrypted with SOPS/],
    ['a dotenv file', 'secrets.env', '', /must be a YAML or JSON file/],
  ])('%s is not written to', async (_, name, content, message) => {
    const box = await keyedSandbox({ files: { [name]: content } });
    const result = await trySanitize(box, SECRET, ['--to', `sops://${name}`]);
    expect(result).toMatchObject({ stdout: '', stderr: expect.stringMatching(message) });
    expect(box.tree()).toEqual({ [name]: content });
  });

  test('an encrypted manifest is not taken for a store', async () => {
    const box = await keyedSandbox();
    const { stdout: encrypted } = await sanitize(box, SECRET, ['--encrypt']);
    box.write('db.yaml', encrypted);
    const result = await trySanitize(box, SECRET, ['--to', 'sops://db.yaml']);
    expect(result).toMatchObject({ stdout: '', stderr: expect.stringContaining('is a Kubernetes manifest') });
    expect(box.read('db.yaml')).toBe(encrypted);
  });

  test.each(['a.json?format=yaml', 'a.env?format=yaml', 'a.ini?format=json', 'link.enc'])(
    '--to %s is refused, since its references could not read it',
    async (name) => {
      const box = await keyedSandbox();
      symlinkSync('a.json', box.path('link.enc'));
      const result = await trySanitize(box, SECRET, ['--to', `sops://${name}`]);
      expect(result).toMatchObject({ stdout: '', stderr: expect.stringContaining('another extension') });
      expect(box.tree()).toEqual({});
    },
  );

  test.each(['a.enc?format=json', 'a.yaml?format=json'])('the references to %s need no format', async (name) => {
    const box = await keyedSandbox();
    const { stdout } = await sanitize(box, SECRET, ['--to', `sops://${name}`]);
    expect(await hydrated(box, stdout)).toEqual(secretsIn(SECRET));
  });

  test('a store that would be too large to read is not written', async () => {
    const box = await keyedSandbox();
    const secrets = Array.from({ length: 14 }, (_, index) =>
      stringSecretYaml(`s${index}`, { v: 'x'.repeat(1_000_000) }),
    );
    expect((await trySanitize(box, stream(secrets))).stderr).toMatch(/beyond 16 MiB.*\{name\}/);
    expect(box.tree()).toEqual({});
  });

  test('25,000 values go in and come back', async () => {
    const box = await keyedSandbox();
    const values = (secret) =>
      Object.fromEntries(Array.from({ length: 25 }, (_, key) => [`k${key}`, `${secret}/${key}`]));
    const input = stream(Array.from({ length: 1000 }, (_, index) => secretYaml(`s${index}`, values(index))));
    // Comparing this many Buffers one by one takes longer than the runs.
    expect(JSON.stringify(await hydrated(box, (await sanitize(box, input)).stdout))).toBe(
      JSON.stringify(secretsIn(input)),
    );
  });
});

describe('reading', () => {
  const valueLine = /^ +password: .*\n/m;

  test.each([
    ['a changed value', (text) => text.replace(/(password: ENC\[AES256_GCM,data:)/, '$1AAAA'), /does not decrypt/],
    ['a value moved to another key', (text) => text.replace('user:', 'name:'), /prod\/db\/name does not decrypt/],
    ['a value put in clear', (text) => text.replace(/password: .*/, `password: ${PASSWORD}`), /does not decrypt/],
    ['a removed value', (text) => text.replace(/^ +user: .*\n/m, ''), /MAC does not match/],
    ['a changed order', (text) => text.replace(/^( +password: .*\n)( +user: .*\n)/m, '$2$1'), /MAC does not match/],
    ['a changed date', (text) => text.replace(/lastmodified: "\d+/, 'lastmodified: "1999'), /MAC does not match/],
    ['no MAC', (text) => text.replace(/^ +mac: .*\n/m, ''), /has no MAC/],
    ['no keys', (text) => text.replace('age:', 'future_kms:'), /lists no key/],
    ['a merge conflict', (text) => text.replace(valueLine, '<<<<<<< a\n$&=======\n$&>>>>>>> b\n'), /merge conflict/],
  ])('a store with %s is neither read nor written', async (_, edit, message) => {
    const box = await keyedSandbox();
    await sanitize(box, secretYaml('db', { password: PASSWORD, user: 'admin' }));
    const damaged = edit(box.read('secrets.enc'));
    box.write('secrets.enc', damaged);
    for (const result of await Promise.all([
      box.run(['get', REFERENCE]),
      trySanitize(box, secretYaml('x', { a: 'b' })),
    ])) {
      expect(result).toMatchObject({ status: 1, stdout: '', stderr: expect.stringMatching(message) });
      expect(result.stderr).not.toContain(PASSWORD);
    }
    expect(box.read('secrets.enc')).toBe(damaged);
  });

  test('the whole file, and a file inside the reference', async () => {
    const box = await keyedSandbox();
    await sanitize(box);
    const inline = box.bytes('secrets.enc').toString('base64').replaceAll('+', '-').replaceAll('/', '_');
    expect(await textOf(box, `ref+sops://${inline}?key_type=base64#/prod/db/password`)).toBe(PASSWORD);
    expect(await textOf(box, 'ref+sops://secrets.enc?format=yaml')).toBe(
      `prod:\n    db:\n        password: ${PASSWORD}\n`,
    );
    expect((await box.run(['get', 'ref+sops://secrets.enc'])).stderr).toMatch(/add a fragment or format=/);
    expect((await box.run(['get', 'ref+sops://secrets.enc?format=toml'])).stderr).toMatch(/format must be one of/);
  });

  test('a missing file is not found, but a file without its key is no reason for a fallback', async () => {
    const box = await keyedSandbox();
    const reference = 'ref+sops://secrets.enc?fallback_value=none#/prod/db/password';
    expect(await textOf(box, reference)).toBe('none');
    await sanitize(box);
    const result = await box.run(['get', reference], as(await ageKey()));
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(box.key.recipient.slice(0, 12)) });
  });

  test('files of the first release stay readable', async () => {
    const files = readTree(join(ROOT, 'test/fixtures/sops-v1'));
    const box = sandbox({ files, env: { SOPS_AGE_KEY_FILE: 'throw-away-key.txt' } });
    for (const name of ['sanitized.yaml', 'sanitized-json.yaml', 'encrypted.yaml']) {
      expect(await hydrated(box, files[name]), name).toEqual(secretsIn(files['plain.yaml']));
    }
    await sanitize(box, secretYaml('later', { a: 'b' }));
    expect(await hydrated(box, files['sanitized.yaml'])).toEqual(secretsIn(files['plain.yaml']));
    // The first write gives the store a data key of its own, which later ones keep.
    const renewed = box.read('secrets.enc');
    await sanitize(box, secretYaml('last', { a: 'b' }));
    expect(lostLines(renewed, box.read('secrets.enc'))).toEqual(['mac']);
  });
});

describe('runs that meet or die', () => {
  test('eight runs at once lose nothing, even behind the lock of a run that was killed', async () => {
    const box = await keyedSandbox();
    mkdirSync(box.path('secrets.enc.lock'));
    utimesSync(box.path('secrets.enc.lock'), 1, 1);
    const inputs = Array.from({ length: 8 }, (_, index) => secretYaml(`s${index}`, { password: `value ${index}` }));
    const results = await Promise.all(inputs.map((input) => sanitize(box, input)));
    expect(await hydrated(box, stream(results.map(({ stdout }) => stdout)))).toEqual(secretsIn(stream(inputs)));
    expect(readdirSync(box.dir).sort()).toEqual(['.git', 'secrets.enc']);
  });

  /** Preloaded, it sends the run SIGKILL at a fixed step: the steps are just before and just after each rename. */
  const KILLER = `const fs = require('node:fs');
    const rename = fs.renameSync;
    let steps = Number(process.env.KILL_AT_STEP);
    const step = () => --steps === 0 && process.kill(process.pid, 'SIGKILL');
    fs.renameSync = (...args) => { step(); rename(...args); step(); };`;

  test.each([
    ['before the store is renamed', 1],
    ['with the store written and its lock held', 2],
    ['before the first manifest', 3],
    ['between two manifests', 4],
  ])('kill -9 %s loses nothing, and a second run finishes', async (_, step) => {
    const files = { 'a.yaml': secretYaml('a', { v: 'one' }), 'b.yaml': secretYaml('b', { v: 'two' }) };
    const box = await keyedSandbox({ files: { ...files, '../killer.cjs': KILLER } });
    const manifests = () => Object.keys(files).map(box.read);
    const expected = secretsIn(stream(Object.values(files)));
    const args = ['sanitize', '-f', '.', '--to', 'sops://secrets.enc', '--in-place'];

    const env = { KILL_AT_STEP: String(step) };
    const { signal } = await box.exec(process.execPath, ['--require', '../killer.cjs', PROGRAM, ...args], { env });
    expect(signal).toBe('SIGKILL');
    expect(existsSync(box.path('secrets.enc.lock'))).toBe(step <= 2);
    expect(await hydrated(box, stream(manifests()))).toEqual(expected);

    await box.ok(args);
    expect(manifests().filter((text) => !text.includes('ref+sops://'))).toEqual([]);
    expect(await hydrated(box, stream(manifests()))).toEqual(expected);
  });
});

describe('--encrypt', () => {
  const head = 'apiVersion: v1\nkind: Secret\nmetadata:\n  name: db\n';

  test('needs only a public key, and leaves other resources and comments as they are', async () => {
    const [box, key] = [sandbox(), await ageKey()];
    const other = 'apiVersion: v1\nkind: ConfigMap\nmetadata: {name: c}\ndata: {a: b}\n';
    const input = stream([other, secretYaml('app', AWKWARD_VALUES), `${head}stringData:\n  # why\n  pin: '0123'\n`]);
    const { stdout } = await sanitize(box, input, ['--encrypt', '--write-only', '--recipient', key.recipient]);
    expect(stdout.startsWith(other)).toBe(true);
    expect(stdout).toMatch(/# why\n {2}pin: ["']?ENC\[/);
    expect(box.tree()).toEqual({});
    expect(await hydrated(box, stdout, as(key))).toEqual(secretsIn(input));
  });

  test('metadata may change afterwards, but a value may not move', async () => {
    const box = await keyedSandbox();
    const { stdout } = await sanitize(box, SECRET, ['--encrypt']);
    expect(await hydrated(box, stdout.replace('name: db', 'name: db-2'))).toEqual({ 'db-2': secretsIn(SECRET).db });
    const moved = await box.run(['hydrate'], { input: stdout.replace('password', 'token') });
    expect(moved).toMatchObject({
      status: 1,
      stdout: '',
      stderr: expect.stringMatching(/data\.token.*does not decrypt/),
    });
  });

  test.each([
    ['an alias out', `${head}stringData:\n  a: &x ${PASSWORD}\nextra: *x\n`],
    ['an alias in', `${head}extra: &x ${PASSWORD}\nstringData:\n  a: *x\n`],
    ['a merge', `${head}<<:\n  stringData:\n    a: ${PASSWORD}\n`],
    ['a key that is a number', `${head}stringData:\n  1: ${PASSWORD}\n`],
  ])('%s leaves no value in clear', async (_, input) => {
    const { stdout, stderr } = await trySanitize(await keyedSandbox(), input, ['--encrypt']);
    expect(stderr).toMatch(/error: .*(?:alias|needs its key in quotes)/);
    expect(stdout + stderr).not.toContain(PASSWORD);
  });
});

test('--recipient adds a reader to a store and changes no value', async () => {
  const [box, teammate] = [await keyedSandbox(), await ageKey()];
  const { stdout } = await box.ok(['hydrate'], { input: (await sanitize(box)).stdout });
  const before = box.read('secrets.enc');
  box.write('secrets.enc', before.replace('sops:\n', 'sops:\n    future_kms:\n        - enc: kept\n'));
  expect((await trySanitize(box, stdout, ['--recipient', teammate.recipient])).stderr).toContain('future_kms keys');
  box.write('secrets.enc', before);

  await sanitize(box, stdout, ['--recipient', teammate.recipient]);
  const after = box.read('secrets.enc');
  expect(recipientsOf(box)).toEqual([box.key.recipient, teammate.recipient]);
  expect(lostLines(before, after)).toContain('password');
  expect(await textOf(box, REFERENCE, [], as(teammate))).toBe(PASSWORD);

  await sanitize(box, SECRET, ['--recipient', teammate.recipient]);
  expect(box.read('secrets.enc')).toBe(after);
});
