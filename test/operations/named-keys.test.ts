import { generateHybridIdentity, identityToRecipient } from 'age-encryption';
import { expect, test } from 'vitest';
import { mergeRulesFile } from '../../src/operations/merge/rules.js';
import { formatKey, readKeyNames } from '../../src/sops/index.js';
import { parseRecipient } from '../../src/sops/keys/recipients.js';
import { withKeyInRule } from '../../src/sops/rules/add-to-config.js';
import { parseSopsConfig } from '../../src/sops/rules/creation-rules.js';
import { withKeyName } from '../../src/sops/rules/key-names.js';
import { succeeded } from '../support/sandbox.js';
import { as } from '../support/sops.js';
import { expireLocks, killAtRename, teamSandbox } from '../support/sops-team.js';
import { tool } from '../support/tools.js';

const RULES = 'creation_rules:\n  - age: age1a,age1b\n';
const ARN = 'arn:aws:kms:eu-west-1:1:key/k';
const configOf = (text) => parseSopsConfig('/.sops.yaml', text);
const named = (text, key, name) => withKeyName(configOf(text), parseRecipient(key, 'it'), name).text;
const namesIn = (...texts) => Object.fromEntries(readKeyNames(...texts));

test('an anchor on one key is its name, unless it could mislead', () => {
  const text = `keys:
  users:
    - &alice age1a
    - &laptop "ssh-ed25519 AAAA me@laptop"
    - &gpg 0xabcdef0123456789
    - &prod {arn: "${ARN}"}
    - &twin age1b
    - &Twin age1c
    - &age1a age1d
    - &ABCDEF0123456789 age1e
    - &аlice age1f
    - &a\u202Eb age1g
  pair: &pair age1h,age1i
  group: &group [age1j]
`;
  expect(namesIn(text)).toEqual({
    age1a: 'alice',
    'ssh-ed25519 AAAA': 'laptop',
    ABCDEF0123456789: 'gpg',
    [ARN]: 'prod',
  });
  expect(namesIn('a: &ci age1a', 'a: &ci age1b', 'a: [&bob age1c]', '{')).toEqual({ age1c: 'bob' });
  expect(formatKey('age1a', readKeyNames(text))).toBe('alice (age1a)');
  expect(formatKey('alice (age1a)\x1b', readKeyNames(text))).toBe('alice ?age1a??');
});

test.each([
  ['no list', `# Ours.\n${RULES}`, `# Ours.\nkeys:\n  - &bob age1b\n${RULES}`],
  ['a list', `keys:\n- &al age1a # hi\n${RULES}`, `keys:\n- &al age1a # hi\n- &bob age1b\n${RULES}`],
  ['an emptied list', `keys:\n${RULES}`, `keys:\n  - &bob age1b\n${RULES}`],
  ['a map', `keys: {al: age1a}\n${RULES}`, `named_keys:\n  - &bob age1b\nkeys: {al: age1a}\n${RULES}`],
  [
    'a list that a rule uses',
    'keys: &all [age1a]\ncreation_rules: [age: *all]\n',
    'named_keys:\n  - &bob age1b\nkeys: &all [age1a]\ncreation_rules: [age: *all]\n',
  ],
  ['JSON', '{"creation_rules": []}', '{"creation_rules": [], "keys": [&bob "age1b"]}'],
  [
    'another name',
    'keys: [&b age1b]\ncreation_rules: [age: *b]\n',
    'keys: [&bob age1b]\ncreation_rules: [age: *bob]\n',
  ],
])('a name is written into a config with %s', (_, before, after) => {
  expect(named(before, 'age1b', 'bob')).toBe(after);
  if (before.includes('\n'))
    expect(named(before.replaceAll('\n', '\r\n'), 'age1b', 'bob')).toBe(after.replaceAll('\n', '\r\n'));
});

test('a name inside a rule stays with its key when another key joins', () => {
  const { text } = withKeyInRule(configOf('creation_rules:\n  - age: &al age1a\n'), 0, parseRecipient('age1b', 'it'));
  expect(namesIn(text)).toEqual({ age1a: 'al' });
});

test('names merge, and one name for two keys is a conflict', async () => {
  const merge = (...texts) => {
    const [base, ours, theirs] = texts.map((text) => Buffer.from(text));
    return mergeRulesFile('/.sops.yaml', { base, ours, theirs }, []);
  };
  const withAl = named(RULES, 'age1a', 'al');
  const withCy = named(RULES.replace('age1b', 'age1b,age1c'), 'age1c', 'cy');
  expect(await merge(RULES, withAl, withCy)).toBe(
    'keys:\n  - &al age1a\n  - &cy age1c\ncreation_rules:\n  - age: age1a,age1b,age1c\n',
  );
  const both = named(withAl, 'age1b', 'bob');
  const withoutBob = withAl.replace(',age1b', '');
  expect(namesIn(await merge(both, withoutBob, named(both, 'age1a', 'alice')))).toEqual({ age1a: 'alice' });
  await expect(merge(RULES, withAl, named(RULES, 'age1b', 'AL'))).rejects.toThrow('only you can weigh');
});

test('the keys commands show and take names, and naming a key gives it nothing more', async () => {
  const box = await teamSandbox();
  const { alice, bob, carol } = box;
  for (const store of ['dev/db.enc', 'prod/db.enc', 'test/db.enc']) await box.store(store, { password: 'pw' });
  await box.ok(['keys', 'add', bob.recipient, 'dev']);
  const stores = () => ['dev', 'prod'].map((folder) => box.tree(folder));
  const before = stores();
  expect((await box.ok(['keys', 'add', bob.recipient, '--name', 'bob'])).stderr).toContain(
    `named bob (${bob.recipient})`,
  );
  expect((await box.ok(['keys', 'add', bob.recipient, '--name', 'bob'])).stderr).toContain('nothing to do');
  expect(stores()).toEqual(before);

  expect((await box.ok(['keys', 'add', 'bob', 'test'])).stderr).toContain(`test/db.enc: added bob (${bob.recipient})`);
  await box.ok(['keys', 'add', carol.recipient, '--name', 'carol']);
  expect((await box.ok(['keys', 'list'])).stdout).toMatch(/^bob \(age1\w+\) +- +dev\/db.enc, test\/db.enc$/m);

  const tree = box.workTree();
  for (const [args, message] of [
    [[alice.recipient, '--name', 'Bob'], `Bob is the name of ${bob.recipient}`],
    [[alice.recipient, '--name', 'age1bob'], '--name takes'],
    [[alice.recipient, '--name', 'a\nb'], '--name takes'],
    [['dave'], 'no name of one'],
  ]) {
    expect((await box.run(['keys', 'add', ...args])).stderr).toContain(message);
  }
  expect(box.workTree()).toEqual(tree);

  expect((await box.ok(['keys', 'remove', carol.recipient])).stderr).toContain('removed carol (');
  const { keys } = JSON.parse((await box.ok(['keys', 'list', '-o', 'json'])).stdout);
  expect(keys.map(({ name, key }) => [name, key])).toEqual([
    [undefined, alice.recipient],
    ['bob', bob.recipient],
  ]);
}, 120_000);

test('a second run lets in a key that a killed one had only named', async () => {
  const box = await teamSandbox();
  await box.store('db.enc', { password: 'pw' });
  const args = ['keys', 'add', box.bob.recipient, '--name', 'bob'];
  expect(await box.runWith(killAtRename(2), args)).toMatchObject({ signal: 'SIGKILL' });
  expect(box.read('.sops.yaml')).toContain('&bob');
  await expireLocks(box);
  await box.ok(args);
  expect(await box.valueFor(box.bob, 'db.enc', 'password')).toBe('pw');
});

test.skipIf(!tool('sops'))('sops ignores names', async () => {
  const box = await teamSandbox({ 'dev/a.yaml': 'a: b\n', 'prod/a.yaml': 'a: b\n' });
  await box.ok(['keys', 'add', box.bob.recipient, 'dev', '--name', 'bob_2-x']);
  for (const file of ['dev/a.yaml', 'prod/a.yaml']) succeeded(await box.exec(tool('sops'), ['-e', '-i', file]));
  expect((await box.exec(tool('sops'), ['-d', 'dev/a.yaml'], as(box.bob))).stdout).toBe('a: b\n');
  expect(box.read('prod/a.yaml')).not.toContain(box.bob.recipient);
});

test('a key takes a new name by its old one, and a long key is shown whole', async () => {
  const identity = await generateHybridIdentity();
  const box = await teamSandbox();
  await box.ok(['keys', 'add', box.bob.recipient, '--name', 'bob']);
  await box.ok(['keys', 'add', 'bob', '--name', 'robert']);
  expect(box.read('.sops.yaml')).toContain(`&robert ${box.bob.recipient}`);
  const { stderr } = await box.ok(['init'], { env: { SOPS_AGE_KEY: identity } });
  expect(stderr).toContain(await identityToRecipient(identity));
});
