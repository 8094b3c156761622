import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { compileGoRegex } from '../../src/sops/go-regex.js';
import { masterKeyId } from '../../src/sops/keys/master-key.js';
import { parseRecipient } from '../../src/sops/keys/recipients.js';
import { createRule, withKeyInRule, withRuleAt } from '../../src/sops/rules/add-to-config.js';
import { matchCreationRule, parseSopsConfig } from '../../src/sops/rules/creation-rules.js';
import { isConfinedTo, narrowPattern } from '../../src/sops/rules/narrow-pattern.js';
import { withoutKey } from '../../src/sops/rules/remove-from-config.js';

const configOf = (text) => parseSopsConfig('/repo/.sops.yaml', text);
const keyOf = (text) => parseRecipient(text, 'the test');
const idsIn = (config) => matchCreationRule(config, '/repo/a.enc').groups.flat().map(masterKeyId);
const BOB = keyOf('age1bob');

describe('a key is added in the style of the rule, and removed again without a trace', () => {
  test.each([
    ['plain text', 'age: age1alice # us\n', 'age: age1alice,age1bob # us\n'],
    ['quoted text', 'age: "age1alice"\n', 'age: "age1alice,age1bob"\n'],
    [
      'a folded text',
      'age: >-\n      age1alice,\n      age1carol\n',
      'age: >-\n      age1alice,\n      age1carol,\n      age1bob\n',
    ],
    [
      'a list',
      'age:\n      # us\n      - age1alice # a\n',
      'age:\n      # us\n      - age1alice # a\n      - age1bob\n',
    ],
    ['a list on one line', 'age: [age1alice]\n', 'age: [age1alice, "age1bob"]\n'],
    [
      'a key group',
      'key_groups:\n      - age:\n        - age1alice\n',
      'key_groups:\n      - age:\n        - age1alice\n        - age1bob\n',
    ],
  ])('%s', (_, before, after) => {
    for (const lineBreak of ['\n', '\r\n']) {
      const file = (rule) =>
        `# head\ncreation_rules:\n  # first\n  - ${rule}\n  # second\n  - age: age1dave\n`.replaceAll('\n', lineBreak);
      const added = withKeyInRule(configOf(file(before)), 0, BOB);
      expect(added.text).toBe(file(after));
      expect(withoutKey(added, BOB).text).toBe(file(before));
    }
  });
});

test('a key is removed with its anchor and its aliases, wherever it stands in a list', () => {
  const before = `keys:
  - &alice age1alice
  - &bob age1bob # left in May
creation_rules:
  - path_regex: a
    age: [*bob, *alice]
  - path_regex: b
    age: age1bob, age1alice
  - key_groups:
      - age:
          - *alice
          - *bob
`;
  expect(withoutKey(configOf(before), BOB).text).toBe(`keys:
  - &alice age1alice
creation_rules:
  - path_regex: a
    age: [*alice]
  - path_regex: b
    age: age1alice
  - key_groups:
      - age:
          - *alice
`);
});

test("an alias of one person's key does not come to mean two", () => {
  const config = configOf('keys: [&alice age1alice]\ncreation_rules:\n  - age: *alice\n');
  expect(withKeyInRule(config, 0, BOB).text).toBe(
    'keys: [&alice age1alice]\ncreation_rules:\n  - age: [*alice, "age1bob"]\n',
  );
});

test.each([
  'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5 bob@laptop: #1',
  '0x0123456789ABCDEF',
  '1234567890123456',
  'arn:aws:kms:us-east-1:1:key/k+arn:aws:iam::1:role/r',
  'projects/p/locations/l/keyRings/r/cryptoKeys/k',
  'https://team.vault.azure.net/keys/k/ab12',
  'https://vault.example:8200/v1/transit/keys/k',
  'a-b-1:00000000-0000-0000-0000-000000000000',
])('%s is added to each form of rule, and removed', (spelling) => {
  const key = keyOf(spelling);
  const alice = keyOf('age1alice');
  const configs = [
    configOf('creation_rules:\n- age: age1alice\n'),
    configOf('{"creation_rules": [{"age": "age1alice"}]}'),
    configOf('creation_rules:\n- key_groups:\n  - age: [age1alice]'),
    ...['', '# none\n', 'creation_rules:\n', 'creation_rules: []\n', 'stores: {}\n'].map((text) =>
      withRuleAt(configOf(text), 0, createRule(undefined, { groups: [[alice]], threshold: 1 })),
    ),
  ];
  for (const config of configs) {
    const added = withKeyInRule(config, 0, key);
    expect(idsIn(added), added.text).toEqual([alice, key].map(masterKeyId));
    expect(idsIn(withoutKey(added, key)), added.text).toEqual([masterKeyId(alice)]);
  }
});

test('a new rule goes above the comments of the next', () => {
  const config = configOf('creation_rules:\n    # the rest\n    - age: age1alice\n');
  expect(withRuleAt(config, 0, createRule('^dev/', { groups: [[BOB]], threshold: 1 })).text).toBe(
    'creation_rules:\n    - path_regex: "^dev/"\n      age: age1bob\n    # the rest\n    - age: age1alice\n',
  );
});

describe('a pattern for one folder', () => {
  test.each([
    ['', '^dev/'],
    ['\\.enc$', '^dev/.*\\.enc$'],
    ['^(dev|prod)/.*\\.enc$', '^dev/.*\\.enc$'],
    ['dev/', '^dev/'],
    ['\\.enc$|\\.yaml$', '^dev/.*(?:\\.enc$|\\.yaml$)'],
  ])('from %j is %s', (pattern, narrowed) => {
    expect(narrowPattern(pattern, 'dev/').find((candidate) => compileGoRegex(candidate)('dev/db.enc'))).toBe(narrowed);
  });

  test('matches nothing outside the folder, and nothing that the original does not', () => {
    const textOf = (pieces) => fc.array(fc.constantFrom(...pieces), { maxLength: 6 }).map((chosen) => chosen.join(''));
    const patterns = fc.tuple(
      fc.constantFrom('', '^', '^d/', '(?i)'),
      textOf(['d', '/', 'x', '.*', '|', '(', ')', '?', '*', '$', '^', '[|]', '\\|', '\\b']),
    );
    const paths = fc.array(fc.tuple(fc.constantFrom('', 'd/', 'D/'), textOf(['d', '/', 'x', '|'])), {
      minLength: 20,
      maxLength: 20,
    });
    let matched = 0;
    const property = fc.property(patterns, paths, (parts, pathParts) => {
      const pattern = parts.join('');
      const original = compileGoRegex(pattern);
      if (!original) return;
      for (const candidate of [...narrowPattern(pattern, 'd/'), ...(isConfinedTo(pattern, 'd/') ? [pattern] : [])]) {
        for (const path of pathParts.map((each) => each.join('')).filter(compileGoRegex(candidate))) {
          matched++;
          expect(path.startsWith('d/') && original(path), `${candidate} on ${path}`).toBe(true);
        }
      }
    });
    fc.assert(property, { numRuns: 2000, seed: 1 });
    expect(matched).toBeGreaterThan(1000);
  });
});
