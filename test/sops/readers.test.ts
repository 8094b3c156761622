import { describe, expect, test } from 'vitest';
import { findRecipientFlaws, outlineSopsFile, renderStore, requireNoNewReaders } from '../../src/sops/index.js';
import { ageKey, keyedSandbox, storeContextIn } from '../support/sops.js';

/** In the rules, A stands for the user's key, and B and C for those of others. */
async function withRules(configs) {
  const box = await keyedSandbox();
  const keys = { A: box.key.recipient, B: (await ageKey()).recipient, C: (await ageKey()).recipient };
  box.setRules = (rules, name = '.sops.yaml') =>
    box.write(
      name,
      `creation_rules:\n${rules.map((rule) => `- ${rule}\n`).join('')}`.replace(/\b[ABC]\b/g, (letter) => keys[letter]),
    );
  for (const [name, rules] of Object.entries(Array.isArray(configs) ? { '.sops.yaml': configs } : configs))
    box.setRules(rules, name);
  box.render = (name, values, format = 'yaml') =>
    renderStore(
      { format, values, encryption: { recipients: [], writeOnly: true } },
      { context: storeContextIn(box), file: box.path(name) },
    );
  return box;
}

const rule = (pattern, keys) => `{path_regex: '${pattern}', age: '${keys}'}`;
const VALUES = new Map([['a', 'b']]);

describe('the values of prod/db.yaml', () => {
  const transfer = (box, to, from = 'prod/db.yaml') =>
    requireNoNewReaders({ from: [box.path(from)], to: box.path(to) }, storeContextIn(box));

  test.each([
    ['a rule for manifests', [rule('prod/.*\\.yaml$', 'A'), rule('', 'A,B')], 'prod/db.enc'],
    ['a later rule for manifests', [rule('\\.enc$', 'A,B'), rule('prod/.*\\.yaml$', 'A')], 'prod/db.enc'],
    ['a rule for all manifests', [rule('.*\\.ya?ml$', 'A'), rule('.*', 'A,B')], 'prod/db.enc'],
    ['a shared store', [rule('^secrets\\.enc$', 'A,B'), rule('^prod/', 'A')], 'secrets.enc'],
    [
      'key groups',
      ["{path_regex: 'prod/.*yaml', key_groups: [{age: [A]}, {age: [B]}]}", rule('', 'A,B')],
      'prod/db.enc',
    ],
    [
      'a nested config',
      { '.sops.yaml': [rule('\\.enc$', 'A,B')], 'prod/.sops.yaml': [rule('\\.yaml$', 'A')] },
      'prod/db.enc',
    ],
    ['a nested catch-all', { '.sops.yaml': [rule('', 'A,B')], 'prod/.sops.yaml': [rule('', 'A')] }, 'secrets.enc'],
  ])('would gain a reader past %s, until the printed rule is added', async (_, rules, store) => {
    const box = await withRules(rules);
    const { message } = await (async () => transfer(box, store))().catch((error) => error);
    expect(message).toMatch(/^the values of prod\/db.yaml would open .* first in .sops.yaml/);
    box.write(
      '.sops.yaml',
      box.read('.sops.yaml').replace('\n', () => `\n${/- \{.*/.exec(message)[0]}\n`),
    );
    expect(() => transfer(box, store)).not.toThrow();
  });

  test.each([
    ['no config', {}, 'prod/db.enc'],
    ['a rule for stores only', [rule('\\.enc$', 'A,B')], 'secrets.enc'],
    ['a narrower catch-all', [rule('\\.enc$', 'A,B'), rule('.*', 'A')], 'prod/db.enc'],
    ['a rule for each extension', [rule('\\.yaml$', 'A'), rule('\\.enc$', 'A,B')], 'prod/db.enc'],
    ['rules for folders', [rule('^prod/', 'A'), rule('', 'A,B')], 'prod/db.enc'],
    ['a shared store with fewer readers', [rule('^prod/', 'A,B'), rule('', 'A')], 'secrets.enc'],
    ['a key that was added for the store', [rule('^prod/db\\.enc$', 'A,B'), rule('^prod/', 'A')], 'prod/db.enc'],
    [
      'a nested rule for stores',
      { '.sops.yaml': [rule('^prod/', 'A')], 'prod/.sops.yaml': [rule('enc$', 'A,B')] },
      'prod/db.enc',
    ],
  ])('gain none with %s', async (_, rules, store) => {
    const box = await withRules(rules);
    expect(() => transfer(box, store)).not.toThrow();
  });

  test('keep the readers of the store that they leave, even under a catch-all', async () => {
    const box = await withRules([rule('^dev/', 'A,B'), rule('', 'A')]);
    for (const name of ['dev/db.enc', 'prod/db.enc']) box.write(name, await box.render(name, VALUES));
    expect(() => transfer(box, 'prod/db.enc', 'dev/db.enc')).not.toThrow();
    expect(() => transfer(box, 'dev/db.enc', 'prod/db.enc')).toThrow('would open for age1');
  });
});

test('key groups are held against the rule without a key', async () => {
  const groups = (threshold, ...members) =>
    `{shamir_threshold: ${threshold}, key_groups: [${members.map((keys) => `{age: [${keys}]}`)}]}`;
  const box = await withRules([groups(2, 'A', 'B', 'C')]);
  const outline = outlineSopsFile('db.enc', await box.render('db.enc', VALUES));
  const flawsUnder = (changed) => {
    box.setRules([changed]);
    return findRecipientFlaws(box.path('db.enc'), outline, storeContextIn(box)).map(({ message }) => message);
  };
  expect(flawsUnder(groups(2, 'C', 'B', 'A'))).toEqual([]);
  expect(flawsUnder(groups(3, 'A', 'B', 'C'))).toEqual([expect.stringContaining('also opens with fewer than 3')]);
  expect(flawsUnder(groups(2, 'A, B', 'C'))).toEqual([expect.stringContaining('other key groups')]);
  expect(flawsUnder(rule('', 'A,B,C'))).toEqual([expect.stringContaining('does not open with fewer than 2')]);
});

test.each(['yaml', 'json'])(
  'a %s store that could not be read again is not written',
  async (format) => {
    const box = await withRules({});
    const nested = (depth) => (depth === 0 ? 'value' : new Map([['k', nested(depth - 1)]]));
    expect(outlineSopsFile('s', await box.render('s', nested(150), format)).state).toBe('encrypted');
    await expect(box.render('s', nested(300), format)).rejects.toThrow(/could not be read again.*200 deep/);
    await expect(box.render('s', new Map([['a', 'x'.repeat(13 * 2 ** 20)]]), format)).rejects.toThrow('beyond 16 MiB');
    if (format === 'json') return;
    // A key of this length needs the full parser, which counts tokens.
    const manyTokens = new Map([['k'.repeat(2000), Array.from({ length: 220_000 }, () => '')]]);
    await expect(box.render('s', manyTokens)).rejects.toThrow(/could not be read again.*tokens/);
  },
  60_000,
);
