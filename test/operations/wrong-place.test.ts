import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { adoptedSandbox, configMapYaml } from '../support/everyday.js';
import { load, stream, stringSecretYaml } from '../support/manifests.js';

const secret = (password, name = 'db') => stringSecretYaml(name, { password });
const passwordOf = async (box, path, name = 'db') => (await box.deployed(path))[name].password;
const copy = (box, from, to) => cpSync(box.path(from), box.path(to), { recursive: true });
const DEV_REFERENCE = 'ref+sops://dev/db.enc#/prod/db/password';

describe('a key that another site uses', () => {
  test('is not overwritten by sanitize after a folder was copied', async () => {
    const box = await adoptedSandbox({ 'dev/db.yaml': secret('old') });
    copy(box, 'dev', 'prod');
    box.write('dev/db.yaml', secret('new'));
    for (const flags of [[], ['--overwrite']]) {
      const said = await box.refused(['sanitize', '--in-place', ...flags]);
      expect(said).toContain('the same stored value is used in prod/db.yaml:7; pass --split');
    }
    await box.ok(['sanitize', '--in-place', '--split']);
    expect([await passwordOf(box, 'dev'), await passwordOf(box, 'prod')]).toEqual(['new', 'old']);

    box.write('dev/db.yaml', secret('for both'));
    await box.ok(['sanitize', '--in-place', '--shared']);
    expect([await passwordOf(box, 'dev'), await passwordOf(box, 'prod')]).toEqual(['for both', 'for both']);
  });

  test('stays with a renamed Secret when a new one takes the old name, on a pipe too', async () => {
    const box = await adoptedSandbox({ 'secrets.yaml': secret('old') });
    box.edit('secrets.yaml', 'name: db', 'name: renamed');
    expect(await box.refused(['sanitize', '--overwrite'], { input: secret('new') })).toContain('secrets.yaml:7');
    box.write('secrets.yaml', stream([box.read('secrets.yaml'), secret('new')]));
    await box.refused(['sanitize', '--in-place', '--overwrite']);
    await box.ok(['sanitize', '--in-place', '--split']);
    expect(await box.deployed('secrets.yaml')).toEqual({ renamed: { password: 'old' }, db: { password: 'new' } });
  });

  test.each([
    ['sanitize', ['sanitize', '--in-place', '--split']],
    ['set', ['set', '-f', 'dev/db.yaml', '--name', 'db', 'password']],
  ])('is left free by %s when its store was renamed, and prune keeps the renamed one', async (command, args) => {
    const box = await adoptedSandbox({ 'dev/db.yaml': secret('staging') });
    await box.git('mv', 'dev', 'staging');
    if (command === 'sanitize') {
      box.write('dev/db.yaml', secret('new'));
      expect(await box.refused(['sanitize', '--in-place'])).toContain('staging/db.yaml:7 refers to this key');
    }
    await box.ok(args, { input: 'new' });
    await box.commit();
    await box.refused(['hydrate', '-f', 'staging']);
    expect(await box.refused(['check'])).not.toContain('password~2');
    expect((await box.ok(['prune', '--yes'])).stderr).toContain('nothing to remove');
    expect(await box.refused(['move', '--in-place'])).toContain('pass --relink');
    await box.ok(['move', '--in-place', '--relink']);
    expect([await passwordOf(box, 'dev'), await passwordOf(box, 'staging')]).toEqual(['new', 'staging']);
  });

  test('is known by its entry, however the reference is spelled', async () => {
    const box = await adoptedSandbox({
      '.secretref': 'version: 1\ndestinations:\n  - to: sops://secrets.enc\n',
      'base/db.yaml': secret('base'),
    });
    box.edit('base/db.yaml', 'sops://secrets.enc', 'sops://./base/../secrets.enc');
    box.write('prod/kustomization.yaml', 'resources: [../base]\npatches:\n  - path: db.yaml\n');
    box.write('prod/db.yaml', secret('prod'));
    await box.ok(['sanitize', '--in-place', '--overwrite', '--shared']);
    expect([await passwordOf(box, 'base'), await passwordOf(box, 'prod/db.yaml')]).toEqual(['base', 'prod']);
  });

  test('counts within one file: a second Secret, a second key, an alias and a literal', async () => {
    const box = await adoptedSandbox({ 'dev/db.yaml': secret('old') });
    const original = box.read('dev/db.yaml');
    const set = ['set', '-f', 'dev/db.yaml', '--name', 'db', 'password'];
    const variants = [
      [stream([original, original.replace('name: db', 'name: copy')]), { copy: { password: 'old' } }],
      [`${original}  again: ${DEV_REFERENCE}\n`, { db: { password: 'new', again: 'old' } }],
      [
        original.replace(/ {2}"password": (.*)/, '  first: &a $1\n  password: *a'),
        { db: { first: 'old', password: 'new' } },
      ],
    ];
    for (const [text, expected] of variants) {
      box.write('dev/db.yaml', text);
      expect(await box.refused(set, { input: 'new' })).toContain('pass --split');
      await box.ok([...set, '--split'], { input: 'new' });
      expect(await box.deployed('dev/db.yaml')).toEqual({ db: { password: 'new' }, ...expected });
    }

    box.write('dev/db.yaml', '');
    box.write(
      'k/kustomization.yaml',
      `secretGenerator:\n  - name: g\n    literals:\n      - a=${DEV_REFERENCE}\n      - b=${DEV_REFERENCE}\n`,
    );
    expect(await box.refused(['set', '-f', 'k/kustomization.yaml', 'a'], { input: 'new' })).toContain(
      'kustomization.yaml:5',
    );
  });

  test("is followed by a URL beside it, and not by the URL of a copy's", async () => {
    const box = await adoptedSandbox({ 'dev/db.yaml': secret('old') });
    box.write('dev/app.yaml', configMapYaml('app', `db://u:${DEV_REFERENCE}+@host`));
    const urlIn = async (folder) => load(await box.hydrate(`${folder}/app.yaml`))[0].data.url;
    await box.ok(['set', '-f', 'dev/db.yaml', 'password'], { input: 'second' });
    expect(await urlIn('dev')).toBe('db://u:second@host');

    copy(box, 'dev', 'prod');
    const setProd = ['set', '-f', 'prod/db.yaml', 'password'];
    expect(await box.refused([...setProd, '--split'], { input: 'prod' })).toContain(
      'prod/app.yaml:7 would keep the old value',
    );
    box.write('dev/db.yaml', secret('third'));
    expect(await box.refused(['sanitize', '--in-place', '--split'])).toContain(
      'dev/app.yaml:7 would keep the old value',
    );
    await box.ok(['move', '--in-place']);
    await box.ok(['sanitize', '--in-place', '--overwrite']);
    await box.ok(setProd, { input: 'prod' });
    expect([await urlIn('dev'), await urlIn('prod')]).toEqual(['db://u:third@host', 'db://u:prod@host']);

    box.write('prod/app.yaml', box.read('dev/app.yaml'));
    expect(await box.refused(['set', '-f', 'dev/db.yaml', 'password'], { input: 'x' })).toContain('prod/app.yaml:7');
  });

  test('is not replaced while a file cannot be searched', async () => {
    const box = await adoptedSandbox({ 'db.yaml': secret('old'), 'closed/copy.yaml': '' });
    const script = `const read = fs.readdirSync;
      fs.readdirSync = (path, ...rest) => {
        if (String(path).endsWith('closed')) throw Object.assign(new Error(), { code: 'EACCES' });
        return read(path, ...rest);
      };`;
    const replacing = await box.runWith(script, ['set', '-f', 'db.yaml', 'password'], { input: 'new' });
    expect(replacing).toMatchObject({ status: 1, stderr: expect.stringMatching(/closed failed: permission denied/) });
    const adding = await box.runWith(script, ['set', '-f', 'db.yaml', 'token'], { input: 'new' });
    expect(adding).toMatchObject({ status: 0, stderr: expect.stringContaining('was not searched') });
    expect((await box.deployed('db.yaml')).db).toEqual({ password: 'old', token: 'new' });
  });
});

test('a file that links share changes only with --shared', async () => {
  const box = await adoptedSandbox({ 'shared/db.yaml': secret('old') });
  mkdirSync(box.path('dev'));
  symlinkSync('../shared/db.yaml', box.path('dev/db.yaml'));
  symlinkSync('shared', box.path('prod'));
  for (const args of [['dev/db.yaml', '--split'], ['prod/db.yaml'], ['shared/db.yaml']]) {
    expect(await box.refused(['set', 'password', '-f', ...args], { input: 'new' })).toContain(
      'are one file, through links',
    );
  }
  await box.ok(['set', 'password', '-f', 'dev/db.yaml', '--shared'], { input: 'new' });
  expect(await passwordOf(box, 'shared')).toBe('new');
});

test("a nested project's manifest never gets the outer project's value", async () => {
  const box = await adoptedSandbox({
    'db.yaml': secret('outer'),
    'inner/.secretref': 'version: 1\n',
    'inner/db.yaml': secret('inner'),
  });
  const input = box.read('inner/db.yaml');
  expect(await box.refused(['hydrate'], { input })).toContain('names two different files');
  symlinkSync('inner/db.yaml', box.path('link.yaml'));
  expect(await box.refused(['hydrate', '-f', 'link.yaml'])).toContain('names two different files');
  expect((await box.ok(['hydrate'], { input, cwd: 'inner' })).stdout).toContain('inner');
  expect([await passwordOf(box, 'db.yaml'), await passwordOf(box, 'inner/db.yaml')]).toEqual(['outer', 'inner']);
});

test('a folder inside one of the same name gets references that resolve', async () => {
  const box = await adoptedSandbox({ 'app/app/db.yaml': secret('inner') });
  box.write('app/db.yaml', secret('outer'));
  await box.ok(['sanitize', '--in-place']);
  expect([await passwordOf(box, 'app/db.yaml'), await passwordOf(box, 'app/app/db.yaml')]).toEqual(['outer', 'inner']);
  await box.ok(['check', '--resolve']);
});

test("a new store is refused if it would make another file's path name two", async () => {
  const box = await adoptedSandbox({ 'secrets.yaml': secret('root') });
  box.write('dev/copy.yaml', box.read('secrets.yaml'));
  box.write('dev/secrets.yaml', secret('dev', 'other'));
  expect(await box.refused(['sanitize', '--in-place'])).toContain('dev/copy.yaml:7 would name two files');
});

test('files that differ only in their extension move into one store, with a key each', async () => {
  const box = await adoptedSandbox({ 'db.yaml': secret('one'), 'db.yml': secret('two') });
  await box.ok(['move', '--to', 'sops://{file}.new.enc', '--in-place']);
  expect(box.read('db.yaml') + box.read('db.yml')).not.toContain('db.enc');
  expect([await passwordOf(box, 'db.yaml'), await passwordOf(box, 'db.yml')]).toEqual(['one', 'two']);
});

test('a number in a values file stays one only if its spelling survives', async () => {
  const rules = 'version: 1\nvalues:\n  - path: values.yaml\n    keys: [password]\n';
  const box = await adoptedSandbox({ '.secretref': rules, 'values.yaml': 'password: 4711\n' });
  expect(await box.refused(['set', 'ref+sops://values.enc#/default/values/password'], { input: '0123' })).toContain(
    'values.yaml:1',
  );
  for (const [typed, expected] of [
    ['6543', 6543],
    ['12345678', '12345678'],
    ['0123', '0123'],
    ['1.10', '1.10'],
  ]) {
    await box.ok(['set', '-f', 'values.yaml', 'password'], { input: typed });
    expect(load(await box.hydrate('values.yaml'))).toEqual([{ password: expected }]);
  }
});

describe('a version that the tree pins', () => {
  const rules = 'version: 1\ndestinations:\n  - to: "vault://kv/{name}"\n';
  const start = () =>
    adoptedSandbox(
      { '.secretref': rules, 'db.yaml': stringSecretYaml('db', { a: 'first', z: '0' }) },
      { withVault: true },
    );
  /** Another tool's writes, which bring the first version close to its end. */
  const age = (box, count) => Array.from({ length: count }, () => box.vault.put('kv/db', box.vault.get('kv/db')));

  test('keeps its value after a revert, however many writes follow', async () => {
    const box = await start();
    await box.ok(['set', '-f', 'db.yaml', 'a'], { input: 'reverted' });
    await box.git('checkout', 'db.yaml');
    age(box, 6);
    for (const value of ['1', '2', '3', '4']) await box.ok(['set', '-f', 'db.yaml', 'z'], { input: value });
    expect(box.vault.versions('kv/db').length).toBe(10);
    expect((await box.deployed('db.yaml')).db).toEqual({ a: 'first', z: '4' });
  });

  test('stops the write that would erase it, where the pin cannot be rewritten', async () => {
    const box = await start();
    box.write('deploy.sh', 'kubectl secretref get "ref+vault://kv/db?version=1#/a"\n');
    age(box, 9);
    expect(await box.refused(['set', '-f', 'db.yaml', 'z'], { input: '1' })).toContain('deploy.sh:1 (version 1)');
  });

  test('moves when another file is sanitized into its entry', async () => {
    const box = await start();
    box.write('more.yaml', stringSecretYaml('db', { b: 'second' }));
    await box.ok(['sanitize', '-f', 'more.yaml', '--in-place']);
    expect(box.read('db.yaml')).toContain('version=2#/a');
  });
});

test('a store that git ignores gets no value, and fails check', async () => {
  const box = await adoptedSandbox({ 'db.yaml': secret('old') });
  box.write('.gitignore', '*.enc\n');
  await box.ok(['set', '-f', 'db.yaml', 'password'], { input: 'tracked' });
  box.write('api.yaml', secret('only copy', 'api'));
  expect(await box.refused(['sanitize', '--in-place'])).toContain('git ignores the store api.enc');
  await box.git('rm', '--cached', '--force', '--quiet', 'db.enc');
  expect(await box.refused(['check', '-f', 'db.yaml'])).toContain('git ignores the store db.enc');
});

describe('a store that was renamed with its manifest', () => {
  const relink = ['move', '--relink', '--in-place'];
  const start = () => adoptedSandbox({ 'dev/db.yaml': secret('of dev'), 'prod/db.yaml': secret('of prod') });

  test.each([
    ['promoted', ['prod old', 'dev prod'], { old: 'of prod', prod: 'of dev' }],
    ['swapped', ['prod x', 'dev prod', 'x dev'], { dev: 'of prod', prod: 'of dev' }],
  ])('stops check and set until it is relinked, when folders are %s', async (_how, renames, expected) => {
    const box = await start();
    for (const rename of renames) await box.git('mv', ...rename.split(' '));
    await box.commit();
    const [first] = Object.keys(expected);
    expect(await box.refused(['check'])).toMatch(
      new RegExp(`${first}/db.yaml:7.*renamed to ${first}/db.enc.*move --relink`),
    );
    expect(await box.refused(['set', '-f', `${first}/db.yaml`, 'password'], { input: 'x' })).toContain('--relink');
    await box.ok([...relink, '--overwrite']);
    for (const [folder, value] of Object.entries(expected)) expect(await passwordOf(box, folder)).toBe(value);
    await box.ok(['check']);
  });

  test('keeps each key for its site while only some are relinked, whatever the manifest is called', async () => {
    const rules = 'version: 1\ndestinations:\n  - to: "sops://{dir}/all.enc"\n';
    const box = await adoptedSandbox({ '.secretref': rules, 'dev/a.yaml': secret('one') });
    await box.ok(['set', '-f', 'dev/b.yaml', '--name', 'db', 'password'], { input: 'two' });
    await box.commit();
    await box.git('mv', 'dev', 'prod');
    await box.ok([...relink, 'prod/b.yaml', '--overwrite']);
    box.write('prod/c.yaml', secret('three'));
    expect(await box.refused(['sanitize', '--in-place', '--overwrite'])).toContain('used in prod/a.yaml:7');
    await box.ok(relink);
    expect([await passwordOf(box, 'prod/a.yaml'), await passwordOf(box, 'prod/b.yaml')]).toEqual(['one', 'two']);
  });

  test('is told from a copy that has taken its old name', async () => {
    const box = await start();
    await box.git('mv', 'dev', 'old');
    copy(box, 'prod', 'dev');
    await box.commit();
    expect(await box.refused(['check'])).toContain('renamed to old/db.enc');
    expect((await box.ok(['prune', '--dry-run'])).stderr).not.toContain('old/db.enc');
    await box.ok(relink);
    expect([await passwordOf(box, 'old'), await passwordOf(box, 'dev')]).toEqual(['of dev', 'of prod']);
  });

  test('is not confused with a store that stood there before', async () => {
    const box = await start();
    await box.git('mv', '--force', 'dev/db.yaml', 'prod/db.yaml');
    await box.git('rm', '--quiet', 'dev/db.enc');
    expect(await box.refused(relink)).toContain('prod/db.enc is another store than dev/db.enc');
  });

  test('is not confused with a store that a merge brought in', async () => {
    const box = await adoptedSandbox({ 'dev/db.yaml': secret('of dev') });
    await box.git('branch', 'topic');
    box.write('prod/db.yaml', secret('of prod'));
    await box.ok(['sanitize', '--in-place']);
    await box.ok(['keys', 'add', box.bob.recipient, 'dev']);
    await box.commit();
    await box.git('rm', '--quiet', 'dev/db.enc');
    await box.commit();
    await box.git('switch', '--quiet', 'topic');
    await box.git('merge', '--no-ff', '--no-edit', 'main');
    await box.git('mv', '--force', 'dev/db.yaml', 'prod/db.yaml');
    expect(await box.refused(relink)).toContain('prod/db.enc is another store than dev/db.enc');
  });
});

test("a manifest that was moved out of dev gets no new value in dev's store", async () => {
  const box = await adoptedSandbox({ 'dev/db.yaml': secret('old'), 'prod/.keep': '' });
  await box.ok(['keys', 'add', box.bob.recipient, 'dev']);
  await box.git('mv', 'dev/db.yaml', 'prod/db.yaml');
  const set = ['set', '-f', 'prod/db.yaml', 'password'];
  expect(await box.refused(set, { input: 'of prod' })).toContain(`dev/db.enc opens for ${box.bob.recipient}`);
  await box.ok([...set, '--split'], { input: 'of prod' });
  expect(await box.valueFor(box.bob, 'dev/db.enc', 'password')).toBe('old');
  expect(await box.valueFor(box.bob, 'prod/db.enc', 'password')).toBeUndefined();
  expect(await passwordOf(box, 'prod')).toBe('of prod');
});

test("check fails on a copied store that keeps the original's readers, although nothing refers to it", async () => {
  const box = await adoptedSandbox({ 'dev/db.yaml': secret('old') });
  await box.ok(['keys', 'add', box.bob.recipient, 'dev']);
  copy(box, 'dev', 'prod');
  expect(await box.refused(['check'])).toMatch(/prod\/db.enc.*keys sync/);
});

test('a broken store gets no advice to exclude the manifest', async () => {
  const box = await adoptedSandbox({ 'db.enc': 'other' });
  box.write('db.yaml', secret('plain'));
  expect(await box.refused(['sanitize', '--in-place'])).not.toContain('exclude');
});

test('check fails on a store that falls to a wider rule than its manifest', async () => {
  const box = await adoptedSandbox({ 'prod/db.yaml': secret('old') });
  await box.ok(['keys', 'add', box.bob.recipient]);
  box.edit(
    '.sops.yaml',
    'creation_rules:\n',
    () => `creation_rules:\n  - path_regex: prod/.*\\.yaml$\n    age: ${box.alice.recipient}\n`,
  );
  expect(await box.refused(['check'])).toContain(`would open for ${box.bob.recipient} in prod/db.enc`);
});

test('a renamed folder that is copied back has left no value behind', async () => {
  const box = await adoptedSandbox({ 'dev/db.yaml': secret('one') });
  await box.git('mv', 'dev', 'prod');
  await box.ok(['move', '--relink', '--in-place']);
  await box.commit();
  await box.ok(['set', '-f', 'prod/db.yaml', 'password'], { input: 'two' });
  await box.commit();
  copy(box, 'prod', 'dev');
  await box.commit();
  await box.ok(['check', '--resolve', '--strict']);
});

test('an old store that is checked out after a move has left no value behind', async () => {
  const box = await adoptedSandbox({ 'db.yaml': secret('one') });
  for (const input of ['second', 'the third']) {
    await box.ok(['set', '-f', 'db.yaml', 'password'], { input });
    await box.commit();
  }
  await box.ok(['move', '--in-place', '--to', 'sops://other.enc']);
  await box.commit();
  await box.git('checkout', 'HEAD~2', '--', 'db.enc');
  await box.ok(['check', '--resolve', '--strict']);

  // Under a new data key, only a reader can tell it from a new value.
  await box.ok(['keys', 'add', box.bob.recipient]);
  const said = await box.refused(['check']);
  expect(said).toContain('check --resolve');
  expect(said).not.toContain('take it with');
  await box.ok(['check', '--resolve', '--strict']);
});

test('a key of any depth is refused with the cause', async () => {
  const box = await adoptedSandbox();
  const reference = `ref+sops://db.enc#${'/a'.repeat(20_000)}`;
  expect(await box.refused(['set', reference, '--create'], { input: 'x' })).toContain('more than 200 levels');
});

test("the advice never carries dev's readers into prod, and a generator's rule speaks for its files", async () => {
  const box = await adoptedSandbox({ 'dev/db.yaml': secret('old') });
  const { alice, bob, carol } = box;
  const rules = (pattern, first) =>
    `creation_rules:\n  - path_regex: ${pattern}\n    age: ${first}\n  - age: ${alice.recipient},${bob.recipient}\n`;
  box.write('.sops.yaml', rules('^prod/', `${alice.recipient},${carol.recipient}`));
  await box.ok(['keys', 'sync', '--yes']);
  box.write('prod/db.yaml', box.read('dev/db.yaml'));
  const said = await box.refused(['move', 'prod', '--in-place']);
  expect(said).toContain('set --split');
  expect(said).not.toContain(bob.recipient);

  box.write('.sops.yaml', rules('prod/.*\\.yaml$', alice.recipient));
  box.write('prod/kustomization.yaml', 'secretGenerator:\n  - name: api\n    envs: [api.env]\n');
  box.write('prod/api.env', 'TOKEN=plain\n');
  expect(await box.refused(['sanitize', '--in-place'])).toContain(`would open for ${bob.recipient} in prod/api.enc`);
});

test('a slip in the name or the file adds no key', async () => {
  const box = await adoptedSandbox({ 'db.yaml': secret('old'), 'values.yaml': 'smtp:\n  password: ""\n' });
  const refusalOf = (file, key) => box.refused(['set', '-f', file, key], { input: 'new' });
  expect(await refusalOf('db.yaml', 'stringData.password')).toContain('did you mean "password"');
  expect(await refusalOf('values.yaml', 'password')).toContain('did you mean "smtp.password"');
  expect(await refusalOf('.secretref', 'password')).toContain('holds settings');
});

test('plain files that git ignores are sanitized into an output directory, with a store that git keeps', async () => {
  const box = await adoptedSandbox({ '.gitignore': 'plain/\n' });
  const sanitize = ['sanitize', '-f', 'plain', '--output-dir', 'out', '--overwrite'];
  for (const value of ['first', 'rotated']) {
    box.write('plain/db.yaml', secret(value));
    await box.ok(sanitize);
    expect(box.read('out/db.yaml')).toContain('ref+sops://secrets.enc#/prod/db/password');
    expect(await passwordOf(box, 'out')).toBe(value);
  }
});

test("a generator's file that another generator reads is changed only when it is named itself", async () => {
  const kustomization = 'secretGenerator:\n  - name: api\n    envs: [../api.env]\n';
  const box = await adoptedSandbox({
    'api.env': 'TOKEN=old\n',
    'dev/kustomization.yaml': kustomization,
    'prod/kustomization.yaml': kustomization,
  });
  for (const command of [['set', '--split'], ['unset']]) {
    const said = await box.refused([...command, '-f', 'dev/kustomization.yaml', 'TOKEN'], { input: 'new' });
    expect(said).toContain('change it for all with -f api.env');
  }
  await box.ok(['set', '-f', 'api.env', 'TOKEN'], { input: 'new' });
  expect((await box.ok(['get', '-f', 'prod/kustomization.yaml', 'TOKEN'])).stdout).toBe('new');
});

test('a value that an alias repeats is not split', async () => {
  const rules = 'version: 1\nvalues:\n  - path: values.yaml\n    keys: ["**.password"]\n';
  const box = await adoptedSandbox({
    '.secretref': rules,
    'values.yaml': 'a:\n  password: &p old\nb:\n  password: *p\n',
  });
  expect(await box.refused(['set', '-f', 'values.yaml', 'a.password', '--split'], { input: 'new' })).toContain(
    'an alias shares',
  );
});

test('move does not overwrite a value that a merge left behind', async () => {
  const box = await adoptedSandbox({ 'db.yaml': secret('old') });
  await box.git('switch', '--quiet', '--create', 'topic');
  await box.ok(['set', '-f', 'db.yaml', 'password'], { input: 'newer' });
  await box.commit();
  await box.git('switch', '--quiet', 'main');
  await box.ok(['move', '--in-place', '--to', 'sops://other.enc']);
  await box.commit();
  await box.git('merge', '--no-edit', 'topic');
  expect(await box.refused(['move', '--in-place', '--overwrite'])).toContain('a move left behind');
});
