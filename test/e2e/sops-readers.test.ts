import { cpSync, existsSync, rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { load, secretsIn, secretYaml, stringSecretYaml } from '../support/manifests.js';
import { succeeded } from '../support/sandbox.js';
import { as, lostLines, realSops, recipientsOf, SOPS } from '../support/sops.js';
import { teamSandbox } from '../support/sops-team.js';

const AS_YAML = ['--input-type', 'yaml', '--output-type', 'yaml'];
const ONLY_DATA = '--encrypted-regex=^(data|stringData)$';
const AGE_BLOCK = /^ +age:\n[\s\S]*?(?=^ +(?:lastmodified|encrypted_regex))/m;
const STORE_PROJECT = 'version: 1\ndestinations:\n  - to: "sops://{file}.enc"\n';
const GENERATOR = 'secretGenerator:\n  - name: api\n    envs: [api.env]\n';

const keysOf = (...people) => people.map(({ recipient }) => recipient).join(',');
const writeRules = (box, ...rules) => box.write('.sops.yaml', JSON.stringify({ creation_rules: rules }));
const set = (box, file, value, key = 'password') => box.run(['set', '-f', file, key], { input: value });
const copy = (box, from, to) => cpSync(box.path(from), box.path(to), { recursive: true });

async function teamWithDev() {
  const box = await teamSandbox({ '.secretref': STORE_PROJECT, 'dev/db.yaml': secretYaml('db', { password: 'one' }) });
  await box.ok(['sanitize', '--in-place']);
  await box.commit();
  return box;
}

/** What real sops gives a person who pastes the wrapped keys of `kept`, a file that they can open, into `name`. */
async function readWithKeysOf(box, person, kept, name) {
  const depth = (text) => /^ +(?=age:)/m.exec(text)[0].length;
  const text = box.read(name);
  const block = AGE_BLOCK.exec(kept)[0].replace(new RegExp(`^ {${depth(kept)}}`, 'gm'), ' '.repeat(depth(text)));
  box.write('../pasted.yaml', text.replace(AGE_BLOCK, block));
  return (await box.exec(SOPS, ['decrypt', '--ignore-mac', '../pasted.yaml'], as(person))).stdout;
}

/** Runs a command that must fail and change no file, and gives its message. */
async function refusal(box, args, options = {}) {
  const before = box.workTree();
  const { status, stderr } = await box.run(args, options);
  expect(status, stderr).toBe(1);
  expect(box.workTree()).toEqual(before);
  return stderr;
}

/** Lets bob in as sops does, and as earlier releases did, which keeps the data key. */
async function shareDataKey(box, name) {
  writeRules(box, { path_regex: '^dev/', age: keysOf(box.alice, box.bob) }, { age: keysOf(box.alice) });
  await realSops(box, 'updatekeys', '--yes', '--input-type', 'yaml', name);
}

describe.skipIf(!SOPS)('a key that was let into dev', () => {
  test('opens neither a copy nor the past, and a revert shuts it out', async () => {
    const box = await teamWithDev();
    copy(box, 'dev', 'prod');
    await box.commit();
    await box.ok(['keys', 'add', box.bob.recipient, 'dev']);
    await box.commit();
    const kept = box.read('dev/db.enc');
    expect(await readWithKeysOf(box, box.bob, kept, 'dev/db.enc')).toContain('one');
    expect(await readWithKeysOf(box, box.bob, kept, 'prod/db.enc')).toBe('');

    await box.git('revert', '--no-edit', 'HEAD');
    succeeded(await box.run(['set', 'ref+sops://dev/db.enc#/prod/db/password'], { input: 'two' }));
    expect(await readWithKeysOf(box, box.bob, kept, 'dev/db.enc')).toBe('');
  });

  test('with the data key that a copy has, opens nothing that is written into the copy', async () => {
    const box = await teamWithDev();
    copy(box, 'dev', 'prod');
    await shareDataKey(box, 'dev/db.enc');
    const kept = box.read('dev/db.enc');
    expect(await readWithKeysOf(box, box.bob, kept, 'prod/db.enc')).toContain('one');

    await box.store('prod/db.enc', { password: 'two' });
    expect(await readWithKeysOf(box, box.bob, kept, 'prod/db.enc')).toBe('');
    expect(box.read('dev/db.enc')).toBe(kept);
    const renewed = box.read('prod/db.enc');
    await box.store('prod/db.enc', { token: 'three' });
    expect(lostLines(renewed, box.read('prod/db.enc'))).toEqual(['mac']);
  });

  test('loses a data key that it shares to keys sync, which lists what it could read', async () => {
    const box = await teamWithDev();
    copy(box, 'dev', 'prod');
    box.write('prod/db.yaml', box.read('prod/db.yaml').replace('dev/db.enc', 'prod/db.enc'));
    await shareDataKey(box, 'dev/db.enc');
    await box.store('alone.enc', { password: 'x' });
    const before = box.workTree();

    expect((await box.ok(['keys', 'sync'])).stdout).toBe('kubectl secretref set -f prod/db.yaml password\n');
    expect(await readWithKeysOf(box, box.bob, before['dev/db.enc'], 'prod/db.enc')).toBe('');
    expect(await box.valueFor(box.bob, 'dev/db.enc', 'password')).toBe('one');
    expect(box.read('alone.enc')).toBe(before['alone.enc']);
    expect((await box.ok(['keys', 'sync'])).stderr).toContain('nothing to do');

    copy(box, 'prod/db.enc', 'prod/copy.enc');
    expect((await box.ok(['keys', 'sync'], as(box.bob))).stderr).toContain('cannot open prod/copy.enc, prod/db.enc');
  });

  test('opens no new value of a Secret that sops encrypted in place, whose comments survive', async () => {
    const plain = `# above\n${stringSecretYaml('db', { user: 'admin', password: 'one' })}`.replace(
      '  "user"',
      '  # why\n  "user"',
    );
    const box = await teamSandbox({ 'dev/db.yaml': plain });
    await realSops(box, 'encrypt', '--in-place', ONLY_DATA, 'dev/db.yaml');
    expect(box.read('dev/db.yaml')).toContain('type:comment');
    copy(box, 'dev', 'prod');
    await shareDataKey(box, 'dev/db.yaml');
    expect(await readWithKeysOf(box, box.bob, box.read('dev/db.yaml'), 'prod/db.yaml')).toContain('one');

    succeeded(await set(box, 'prod/db.yaml', 'two'));
    expect(await readWithKeysOf(box, box.bob, box.read('dev/db.yaml'), 'prod/db.yaml')).toBe('');
    const [dev, prod] = [await realSops(box, 'decrypt', 'dev/db.yaml'), await realSops(box, 'decrypt', 'prod/db.yaml')];
    expect(prod.stdout).toBe(dev.stdout.replace('one', 'two'));
    const renewed = box.read('prod/db.yaml');
    succeeded(await set(box, 'prod/db.yaml', 'three'));
    expect(lostLines(renewed, box.read('prod/db.yaml'))).toEqual(['password', 'mac']);
  });

  test.each([
    ['copied', (box) => copy(box, 'dev', 'prod'), 'prod'],
    ['moved', (box) => box.git('mv', 'dev', 'prod'), 'prod'],
    [
      'checked out again',
      async (box) => {
        await box.ok(['keys', 'remove', box.bob.recipient]);
        await box.git('checkout', 'HEAD', 'dev/db.enc');
      },
      'dev',
    ],
  ])('stops a write into a store that was %s, until keys sync', async (_, change, folder) => {
    const box = await teamWithDev();
    await box.ok(['keys', 'add', box.bob.recipient, 'dev']);
    await box.commit();
    const kept = box.read('dev/db.enc');
    await change(box);
    const write = ['set', '--shared', `ref+sops://${folder}/db.enc#/prod/db/password`];
    expect(await refusal(box, write, { input: 'two' })).toMatch(`opens for ${box.bob.recipient}`);
    expect(await refusal(box, ['keys', 'add', box.carol.recipient])).toContain('keys sync');

    await box.ok(['keys', 'sync', '--yes']);
    await box.ok(write, { input: 'two' });
    expect(await readWithKeysOf(box, box.bob, kept, `${folder}/db.enc`)).toBe('');
  });

  test('does not go along to a place that has no rule, or into a Secret whose rule lacks it', async () => {
    const box = await teamSandbox({ 'dev/app.yaml': secretYaml('app', { password: 'one' }) });
    writeRules(
      box,
      { path_regex: '^dev/', age: keysOf(box.alice, box.bob) },
      { path_regex: '^prod/', age: keysOf(box.alice) },
    );
    await box.ok(['sanitize', '--encrypt', '-f', 'dev', '--in-place']);
    for (const [folder, message] of [
      ['staging', 'has no rule for it'],
      ['prod', 'keys sync'],
    ]) {
      copy(box, 'dev', folder);
      expect(await refusal(box, ['set', '-f', `${folder}/app.yaml`, 'password'], { input: 'two' })).toContain(message);
    }
  });
});

describe.skipIf(!SOPS)('a new file', () => {
  const SECRET = secretYaml('db', { password: 'one' });

  test('is written for nobody without a rule, and the rule that the error prints works', async () => {
    const box = await teamSandbox({ '.secretref': STORE_PROJECT, 'prod/db.yaml': SECRET });
    box.write(
      '.sops.yaml',
      `creation_rules:\n- {path_regex: 'prod/.*\\.yaml$', age: '${keysOf(box.alice, box.bob)}'}\n`,
    );
    const [rule] = /- \{.*\}/.exec(await refusal(box, ['sanitize', '--in-place']));
    box.write('.sops.yaml', `${box.read('.sops.yaml')}${rule}\n`);
    await box.ok(['sanitize', '--in-place']);
    expect((await box.exec(SOPS, ['decrypt', ...AS_YAML, 'prod/db.enc'], as(box.bob))).stdout).toContain('one');
  });

  test('gets no key from a flag or a variable that its rule lacks, and none under a broken .sops.yaml', async () => {
    const box = await teamWithDev();
    const both = keysOf(box.alice, box.bob);
    for (const store of ['new.enc', 'dev/db.enc']) {
      const args = ['sanitize', '--to', `sops://${store}`, '--recipient', both];
      expect(await refusal(box, args, { input: secretYaml('other', { a: 'b' }) })).toContain('keys add');
    }
    const env = { SOPS_AGE_RECIPIENTS: both };
    expect(await refusal(box, ['sanitize'], { input: SECRET, env })).toContain(box.bob.recipient);
    for (const text of ['creation_rules: [', 'creation_rules: [{agee: x}]', 'creation_rules: [{path_regex: "("}]']) {
      box.write('.sops.yaml', text);
      expect(await refusal(box, ['set', '-f', 'dev/db.yaml', 'password'], { input: 'two' })).toContain('.sops.yaml');
    }
  });

  test('that you could not read back needs --write-only', async () => {
    const box = await teamSandbox({ 'db.yaml': SECRET, 'kustomization.yaml': GENERATOR, 'api.env': 'TOKEN=two\n' });
    writeRules(box, { age: keysOf(box.bob) });
    const encrypt = ['sanitize', '--encrypt', '--in-place'];
    for (const file of ['db.yaml', 'kustomization.yaml']) {
      expect(await refusal(box, [...encrypt, '-f', file])).toMatch(/could not read it back.*--write-only/);
    }
    await box.ok([...encrypt, '--write-only']);
    expect(secretsIn((await box.exec(SOPS, ['decrypt', 'db.yaml'], as(box.bob))).stdout)).toEqual(secretsIn(SECRET));
    expect((await box.exec(SOPS, ['decrypt', 'api.env'], as(box.bob))).stdout).toBe('TOKEN=two\n');
  });

  test('is refused for a catch-all when its manifest has a narrower rule, by sanitize and by move', async () => {
    const box = await teamSandbox({ '.secretref': STORE_PROJECT, 'prod/db.yaml': SECRET });
    const manifests = { path_regex: 'prod/.*\\.yaml$', age: keysOf(box.alice) };
    const rest = { age: keysOf(box.alice, box.bob) };
    writeRules(box, manifests, rest);
    const [, rule] = /- (\{.*\})/.exec(await refusal(box, ['sanitize', '--in-place']));
    writeRules(box, JSON.parse(rule), manifests, rest);
    await box.ok(['sanitize', '--in-place']);
    expect((await box.exec(SOPS, ['decrypt', ...AS_YAML, 'prod/db.enc'], as(box.bob))).stdout).toBe('');
    expect(await refusal(box, ['move', '--to', 'sops://all.enc', '--in-place'])).toContain(box.bob.recipient);
  });

  test("fails check once a generator's file has a reader whom the rule lacks, and takes no value", async () => {
    const box = await teamSandbox({ 'kustomization.yaml': GENERATOR, 'api.env': 'TOKEN=one\n' });
    writeRules(box, { age: keysOf(box.alice, box.bob) });
    await box.ok(['sanitize', '--encrypt', '--in-place']);
    await box.ok(['check'], as());
    writeRules(box, { age: keysOf(box.alice) });
    expect(await refusal(box, ['check'], as())).toMatch(`also opens for ${box.bob.recipient}`);
    expect(await refusal(box, ['set', '-f', 'api.env', 'TOKEN'], { input: 'two' })).toContain('keys sync');
  });

  test('is not written if its ciphertext would outgrow what can be read', async () => {
    const box = await teamSandbox({ 'db.yaml': stringSecretYaml('db', { blob: 'x'.repeat(13_000_000) }) });
    expect(await refusal(box, ['sanitize', '--encrypt', '--in-place'])).toContain('larger than 16 MiB');
  });

  test("gets the keys of flux-repo's flag, which knows no rule and needs no private key", async () => {
    const box = await teamSandbox({ 'in/db.yaml': SECRET });
    await box.ok(['flux-repo', 'write', '-encrypt', '-aws-kms-key-arn', box.bob.recipient, '-f', 'in', '-o', 'out']);
    const [name] = Object.keys(box.tree('out'));
    expect(secretsIn((await box.exec(SOPS, ['decrypt', `out/${name}`], as(box.bob))).stdout)).toEqual(
      secretsIn(SECRET),
    );
  });

  test('follows mac_only_encrypted, so that sops still opens it after an edit of the labels', async () => {
    const box = await teamSandbox({ 'db.yaml': SECRET });
    writeRules(box, { age: keysOf(box.alice), mac_only_encrypted: true });
    await box.ok(['sanitize', '--encrypt', '--in-place']);
    await box.ok(['keys', 'add', box.bob.recipient]);
    succeeded(await set(box, 'db.yaml', 'two'));
    box.write('db.yaml', box.read('db.yaml').replace('metadata:\n', 'metadata:\n  labels: {a: b}\n'));
    expect(load((await realSops(box, 'decrypt', 'db.yaml')).stdout)[0].data.password).toBe(btoa('two'));
  });
});

describe.skipIf(!SOPS)('init among SOPS files', () => {
  test('describes their readers, so that check passes and sops agrees', async () => {
    const names = ['a.yaml', 'dev/b.yaml', 'dev/deep/c.yaml', 'prod/d.yaml', 'prod/e.yaml'];
    const box = await teamSandbox(Object.fromEntries(names.map((name) => [name, secretYaml(name.at(-6), { k: 'v' })])));
    const { alice, bob, carol } = box;
    const groups = [{ age: [alice.recipient] }, { age: [bob.recipient] }, { age: [carol.recipient] }];
    writeRules(
      box,
      { path_regex: '^dev/', age: keysOf(alice, bob, carol) },
      { path_regex: 'e\\.yaml', key_groups: groups, shamir_threshold: 2 },
      { age: keysOf(alice, bob) },
    );
    for (const name of names) await realSops(box, 'encrypt', '--in-place', ONLY_DATA, name);
    for (const name of ['.sops.yaml', '.secretref']) rmSync(box.path(name));
    await box.commit();
    const before = box.workTree();

    await box.ok(['init']);
    await box.ok(['check', '--strict'], as());
    expect((await box.ok(['keys', 'sync'])).stderr).toContain('nothing to do');
    for (const name of names) await realSops(box, 'updatekeys', '--yes', name);
    expect(box.workTree()).toMatchObject(before);
    expect(box.read('.sops.yaml')).toContain('^dev/');
  });

  test('gives new files to the team, and not to a newcomer', async () => {
    const box = await teamSandbox({ 'a.yaml': secretYaml('a', { k: 'v' }) });
    rmSync(box.path('.sops.yaml'));
    await realSops(box, 'encrypt', '--in-place', ONLY_DATA, '--age', keysOf(box.alice, box.bob), 'a.yaml');
    expect((await box.ok(['init'], as(box.carol))).stderr).toContain(`keys add ${box.carol.recipient}`);
    await box.store('new.enc', { password: 'x' });
    expect(recipientsOf(box, 'new.enc')).toEqual([box.alice.recipient, box.bob.recipient]);
  });
});

describe.skipIf(!SOPS)('keys remove', () => {
  test('lists each value as the command that changes it, from any folder', async () => {
    const box = await teamSandbox({
      'my app/db.yaml': secretYaml('db', { 'tls.key': 'old' }),
      'gen/kustomization.yaml': `${GENERATOR}    files: [token]\n`,
      'gen/api.env': 'TOKEN=old\n',
      'gen/token': 'old',
      'values.yaml': 'a.b:\n  list:\n    - old\n',
    });
    await box.ok(['sanitize', '--encrypt', '--in-place']);
    await realSops(box, 'encrypt', '--in-place', 'values.yaml');
    await box.store('dev/db.enc', { 'a.b': 'old' });
    await box.ok(['keys', 'add', box.bob.recipient]);
    const { stdout } = await box.ok(['keys', 'remove', box.bob.recipient], { cwd: 'gen' });
    const forEachLine = async (command) =>
      succeeded(
        await box.exec('xargs', ['-L1', 'kubectl-secretref', ...command], {
          input: stdout.replaceAll('kubectl secretref set ', ''),
          cwd: 'gen',
        }),
      ).stdout;
    expect(await forEachLine(['get'])).toBe('old'.repeat(5));
    await forEachLine(['set', '--generate', '10', '--overwrite']);
    expect(await forEachLine(['get'])).toMatch(/^\w{50}$/);
  });

  test('changes a nested project that the rules govern, and shuts a key out of one that has its own too', async () => {
    const box = await teamSandbox({ 'inner/.secretref': 'version: 1\n', 'own/.secretref': 'version: 1\n' });
    writeRules(box, { age: keysOf(box.alice, box.bob) });
    copy(box, '.sops.yaml', 'own/.sops.yaml');
    for (const cwd of ['.', 'inner', 'own']) await box.store('db.enc', { password: 'x' }, { cwd });
    const { stdout } = await box.ok(['keys', 'remove', box.bob.recipient]);
    for (const store of ['inner/db.enc', 'own/db.enc']) expect(recipientsOf(box, store)).toEqual([box.alice.recipient]);
    expect(box.read('own/.sops.yaml')).not.toContain(box.bob.recipient);
    expect(stdout).toContain('ref+sops://own/db.enc#');

    await box.ok(['init'], { cwd: 'inner' });
    await box.ok(['keys', 'add', box.carol.recipient], { cwd: 'inner' });
    expect(existsSync(box.path('inner/.sops.yaml'))).toBe(false);
    expect((await box.ok(['keys', 'sync'])).stderr).toContain('nothing to do');
    expect([recipientsOf(box, 'db.enc').length, recipientsOf(box, 'inner/db.enc').length]).toEqual([1, 2]);
  });
});
