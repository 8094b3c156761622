import { symlinkSync } from 'node:fs';
import { expect, test } from 'vitest';
import { adoptedSandbox, DB } from '../support/everyday.js';
import { teamSandbox } from '../support/sops-team.js';
import { yaml } from '../support/yaml.js';

test('unset leaves the stored value to prune, and with --dry-run the key too', async () => {
  const box = await adoptedSandbox();
  expect((await box.ok(['unset', '-f', 'db.yaml', 'user', '--dry-run'])).stderr).toContain('would change: db.yaml');
  expect(await box.git('status', '--short')).toBe('');
  expect(await box.refused(['unset', '-f', 'db.yaml', 'usr'])).toContain('did you mean "user"');
  expect(await box.refused(['unset', 'user'])).toContain('needs -f');
  expect(await box.refused(['unset', '-f', 'db.enc', 'prod.db.user'])).toContain('is a store');

  await box.ok(['unset', '-f', 'db.yaml', 'user']);
  expect(await box.deployed('db.yaml')).toEqual({ db: { password: 'first-password' } });
  expect((await box.list('--unused')).map(({ key }) => key)).toEqual(['prod/db/user']);
});

const HEAD = 'apiVersion: v1\nkind: Secret\nmetadata: {name: db}\n';

/** Each case is a file, a key, and the file's text with what has to go between « and ». What comes in follows a ¦. */
const CASES = [
  ['twice.yaml', 'a', `${HEAD}data:\n«  a: eA==\n»  b: eA==\nstringData:«\n  a: x\n  a: y¦ {}»\ntype: Opaque\n`],
  ['crlf.yaml', 'db.a', '\uFEFFdb:\r\n  # above\r\n«  a: |\r\n    x\r\n    y\r\n»  b: 1 # beside\r\n'],
  ['flow.json', 'users[1]', '{"users": ["a"«, "b"»], "z": 1}\n'],
  ['items.yaml', 'env[name=B]', 'env:\n- name: A\n  value: "-"\n# - about B\n«-\n  name: B\n  value: x\n»- name: C\n'],
  ['last.yaml', 'env[0]', 'env:«\n- a¦ []»\nz: 1\n'],
  ['app.env', 'A', '\uFEFF«A=1\r\n»# A=2\r\nB=3\r\n«  A=4»'],
  [
    'operations.json',
    'c',
    '[«{"op": "add", "path": "/stringData/c", "value": "x"},\n »{"op": "remove", "path": "/type"}]\n',
  ],
  [
    'kustomization.yaml',
    'd',
    yaml`
      secretGenerator:
        - {name: app, envs: [app.env], literals: [«d=1, »e=2]}
      patches:
        - {path: operations.json, target: {kind: Secret, name: app}}
        - target: {kind: Secret, name: app}
          patch: |
            - op: add
              path: /stringData
              value:
      «          d: x
      »          f: y
    `,
  ],
];

test('unset removes every copy of the key, and no other byte', async () => {
  const textOf = (marked, part) => marked.replace(/«([^¦»]*)¦?([^»]*)»/g, part);
  const box = await teamSandbox(Object.fromEntries(CASES.map(([file, , marked]) => [file, textOf(marked, '$1')])));
  for (const [file, key, marked] of CASES) {
    await box.ok(['unset', '-f', file, key]);
    expect(box.read(file)).toBe(textOf(marked, '$2'));
  }
});

test('unset refuses what would take other values along, or leave the key', async () => {
  const box = await adoptedSandbox({
    'db.yaml': DB,
    'values.yaml': 'base: &base\n  token: x\nprod:\n  <<: *base\n  token: y\nsmtp:\n  user: z\n',
  });
  box.write('all.yaml', `${HEAD}stringData: objref+sops://db.enc#/prod/db\n`);
  const refused = (...args) => box.refused(['unset', '-f', ...args]);
  expect(await refused('values.yaml', 'base.token')).toContain('alias');
  expect(await refused('values.yaml', 'prod.token')).toContain('alias');
  expect(await refused('values.yaml', 'smtp')).toContain('name one key');
  symlinkSync('db.yaml', box.path('linked.yaml'));
  expect(await refused('db.yaml', 'user')).toContain('--shared');
  expect(await refused('all.yaml', 'user')).toContain('objref-expand');
});
