import { expect, test } from 'vitest';
import { adoptedSandbox, configMapYaml, DB } from '../support/everyday.js';
import { succeeded } from '../support/sandbox.js';
import { as } from '../support/sops.js';
import { expireLocks, killAtRename } from '../support/sops-team.js';
import { tool } from '../support/tools.js';

const URL = configMapYaml('app', 'pg://u:ref+sops://prod/db.enc?encode=url#/prod/db/password+@db');
const SET = ['set', '-f', 'prod/db.yaml'];

/** A project that only alice can read, in which bob sets values. */
async function withOutsider(files = {}, options = {}) {
  const box = await adoptedSandbox({ 'prod/db.yaml': DB, ...files }, options);
  return Object.assign(box, {
    byBob: (input) => ({ ...as(box.bob), input }),
    setBlind: (key, input) => box.ok([...SET, key, '--write-only'], box.byBob(input)),
    stores: () => Object.keys(box.tree('prod')).filter((name) => name.endsWith('.enc')),
  });
}

test('someone without the key changes and adds values, and move folds the stores together', async () => {
  const box = await withOutsider();
  box.write('prod/app.yaml', URL);
  await box.commit();
  const oldStore = box.read('prod/db.enc');
  for (const key of ['password', 'token'])
    expect(await box.refused([...SET, key], box.byBob('x'))).toContain('pass --write-only');
  expect(await box.refused([...SET, 'password', '--write-only', '--generate', '9'], as(box.bob))).toContain(
    '--overwrite',
  );

  await box.setBlind('password', 'a slip');
  await box.setBlind('password', 'new/password');
  await box.setBlind('token', Buffer.from([0xff, 0]));
  await box.ok([...SET, '--from-dotenv', '-', '--write-only'], box.byBob('A=1\nuser=new-user\n'));
  expect(box.stores().join(' ')).toMatch(/^db\.enc( db\.set-[\da-f]{8}\.enc){4}$/);
  expect(box.read('prod/db.enc')).toBe(oldStore);
  expect(JSON.stringify(box.tree('prod'))).not.toContain(box.bob.recipient);
  const deployed = await box.deployed('prod');
  expect(deployed.db).toEqual({ user: 'new-user', password: 'new/password', token: '\ufffd\0', A: '1' });
  expect(await box.hydrate('prod/app.yaml')).toContain('u:new%2Fpassword@db');
  await box.commit();
  await box.ok(['check', '--strict'], as(box.bob));

  await box.ok(['move', '--in-place']);
  await box.commit();
  await box.ok(['prune', '--yes']);
  expect(box.stores()).toEqual(['db.enc']);
  expect(await box.list('--unused')).toEqual([]);
  expect(await box.deployed('prod')).toEqual(deployed);
  expect(await box.hydrate('prod/app.yaml')).toContain('u:new%2Fpassword@db');
}, 180_000);

test('two branches merge without a key, and a value that a reader set meanwhile is not lost in silence', async () => {
  const box = await withOutsider({ 'prod/db.yaml': DB.replace(/\n(?= +"?password)/, '\n  # apart\n') });
  const onBranch = async (name, change) => {
    await box.git('switch', '--quiet', '--create', name, 'main');
    await change();
    await box.commit();
  };
  await onBranch('reader', () => box.ok([...SET, 'password'], { input: 'of-the-reader' }));
  await onBranch('one', () => box.setBlind('user', 'of-one'));
  await onBranch('two', () => box.setBlind('password', 'of-two'));
  await box.git('merge', '--no-edit', 'one');
  expect((await box.deployed('prod')).db).toEqual({ user: 'of-one', password: 'of-two' });
  await box.ok(['check']);
  await box.git('merge', '--no-edit', 'reader');
  expect(await box.run(['check'])).toMatchObject({ status: 1, stderr: expect.stringContaining('prod/db.enc') });
}, 120_000);

test('check fails on a reference to the old value that a merge brings, but not on a key that was split off', async () => {
  const box = await withOutsider();
  await box.git('switch', '--quiet', '--create', 'url');
  box.write('prod/app.yaml', URL);
  await box.commit();
  await box.git('switch', '--quiet', 'main');
  await box.setBlind('password', 'new-password');
  await box.commit();
  await box.git('merge', '--no-edit', 'url');
  const [, store] = /prod\/app\.yaml:\d+.* from (db\.set-\w+\.enc)/.exec(await box.refused(['check'], as(box.bob)));
  box.edit('prod/app.yaml', 'db.enc', () => store);
  expect(await box.hydrate('prod/app.yaml')).toContain('u:new-password@db');

  box.write('prod/other.yaml', box.read('prod/db.yaml').replace('name: db', 'name: other'));
  await box.ok([...SET, 'user', '--write-only', '--split'], box.byBob('own-user'));
  await box.commit();
  await box.ok(['check', '--strict']);
  const { db, other } = await box.deployed('prod');
  expect([db.user, other.user === db.user]).toEqual(['own-user', false]);

  const url = box.read('prod/app.yaml');
  await box.ok([...SET, 'password', '--write-only', '--shared'], box.byBob('newer-password'));
  box.write('prod/app.yaml', url);
  expect(await box.refused(['check'])).toContain('one has an old value');
}, 120_000);

test.skipIf(!tool('sops'))(
  'a reference inside encrypted values does not keep the old value in silence',
  async () => {
    const box = await withOutsider();
    const encrypt = async (text, { recipient }) => {
      box.write('values.yaml', text);
      succeeded(await box.exec(tool('sops'), ['--config', '/dev/null', '-e', '-i', '--age', recipient, 'values.yaml']));
    };
    const blind = [...SET, 'password', '--write-only'];
    const reference = 'password: ref+sops://prod/db.enc#/prod/db/password\n';
    await encrypt(reference, box.bob);
    expect(await box.refused(blind, box.byBob('x'))).toContain('values.yaml refers to this key');
    await box.setBlind('user', 'not-referred-to');
    await encrypt(reference, box.alice);
    expect(await box.refused(blind, box.byBob('x'))).toContain('values.yaml does not open');
    await box.setBlind('token', 'a new key');
    await box.ok([...blind, '--split'], box.byBob('x'));
    await box.commit();
    expect(await box.refused(['check', '--resolve'])).toMatch(/values\.yaml.*reads the old value/);
  },
  120_000,
);

test('a URL catches up with its key after a run that was killed between their files', async () => {
  const box = await withOutsider();
  box.write('prod/app.yaml', URL);
  await box.runWith(killAtRename(4), [...SET, 'password', '--write-only'], box.byBob('first-try'));
  expect(['app', 'db'].filter((name) => box.read(`prod/${name}.yaml`).includes('.set-'))).toHaveLength(1);
  await expireLocks(box);
  await box.setBlind('password', 'second-try');
  expect((await box.hydrate('prod')).match(/second-try/g)).toHaveLength(2);
});

test('the new store gets the readers of the old one, or nothing is written', async () => {
  const box = await withOutsider();
  const rules = (pattern) =>
    `creation_rules:\n- {path_regex: '${pattern}', age: ${box.alice.recipient}}\n- age: ${box.bob.recipient}\n`;
  box.write('.sops.yaml', rules('^prod/db\\.enc$'));
  const [rule] = /- \{.*\}/.exec(await box.refused([...SET, 'password', '--write-only'], box.byBob('x')));
  box.edit('.sops.yaml', '\n', () => `\n${rule}\n`);
  await box.setBlind('password', 'by-advice');
  box.write('.sops.yaml', rules('db\\.enc$'));
  await box.setBlind('user', 'by-ending');
  expect((await box.deployed('prod/db.yaml')).db).toEqual({ user: 'by-ending', password: 'by-advice' });

  box.write(
    'prod/all.yaml',
    'apiVersion: v1\nkind: Secret\nmetadata: {name: all}\nstringData: ref+sops://prod/db.enc#/prod/db\n',
  );
  await box.git('checkout', '--', '.');
  expect(await box.refused([...SET, 'password', '--shared', '--write-only'], box.byBob('x'))).toContain(
    'prod/all.yaml:4 would keep the old value',
  );
}, 120_000);

test('a remote store is refused, and a file that is encrypted in place leads to a new Secret', async () => {
  const remote = await withOutsider(
    { '.secretref': 'version: 1\ndestinations:\n  - to: vault://kv/{name}\n' },
    { withVault: true },
  );
  expect(await remote.refused([...SET, 'password', '--write-only'], { input: 'x' })).toContain('is for SOPS stores');

  const box = await withOutsider({ '.secretref': 'version: 1\ndestinations:\n  - encrypt: true\n' });
  expect(await box.refused([...SET, 'token', '--write-only'], box.byBob('x'))).toContain(
    'set -f NEW.yaml --name NAME token',
  );
  await box.ok(
    ['set', '-f', 'prod/new.yaml', '--name', 'new', '--from-dotenv', '-', '--write-only'],
    box.byBob('A=1\nB=2\n'),
  );
  expect((await box.deployed('prod/new.yaml')).new).toEqual({ A: '1', B: '2' });
}, 120_000);

test.skipIf(!tool('sops'))('sops opens the new store', async () => {
  const box = await withOutsider();
  await box.setBlind('password', 'for-sops');
  const args = ['-d', '--input-type', 'yaml', '--output-type', 'json', `prod/${box.stores()[1]}`];
  expect(JSON.parse(succeeded(await box.exec(tool('sops'), args)).stdout)).toEqual({
    prod: { db: { password: 'for-sops' } },
  });
});
