import { rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { load, secretYaml } from '../support/manifests.js';
import { passwordIn, passwordSecret, projectSandbox, refusalOf } from '../support/project.js';
import { ROOT, readTree, sandbox } from '../support/sandbox.js';
import { yaml } from '../support/yaml.js';

const SANITIZE = ['sanitize', '--in-place'];
const DB = { 'db.yaml': passwordSecret('hidden') };

describe('a project file that is wrong stops the run', () => {
  test.each([
    ['nothing in it', '', /lacks the field "version"/],
    ['a later version', 'version: 2\nnew: true\n', /version 2; upgrade/],
    ['a version in quotes', 'version: "1"\n', /version must be the number 1/],
    ['several documents', 'version: 1\n---\nversion: 1\n', /several documents/],
    ['a misspelled field', 'version: 1\nexlude: []\n', /"exlude" is unknown.*exclude/],
    ['a field at the wrong level', 'version: 1\nto: sops://a.enc\n', /another level/],
    ['rules of its own', 'version: 1\nallow: ["*"]\n', /rules come only from flags/],
    ['a negated glob', 'version: 1\nexclude: ["!a"]\n', /exclude: a glob cannot be negated/],
    ['a glob that would take too long', `version: 1\nexclude: ["${'*a'.repeat(20)}"]\n`, /wildcards at most/],
  ])('with %s', async (_name, text, message) => {
    const stderr = await refusalOf(await projectSandbox({ ...DB, '.secretref': text }), SANITIZE, 2);
    expect(stderr).toMatch(message);
    expect(stderr).not.toContain('hidden');
  });

  test('with broken YAML, which is not quoted', async () => {
    const box = await projectSandbox({ ...DB, '.secretref': 'version: 1\nexclude: [hidden\n' });
    const stderr = await refusalOf(box, SANITIZE);
    expect(stderr).toMatch(/the project file \.secretref.*line \d/);
    expect(stderr).not.toContain('hidden');
  });

  test('with every problem of its rules at once', async () => {
    const box = await projectSandbox({
      ...DB,
      '.secretref': yaml`
        version: 1
        destinations:
          - {path: a}
          - {to: "sops://a.enc", encrypt: true}
          - {to: "sops://{env}.enc"}
        values:
          - {path: b, keys: [a..b]}
      `,
    });
    expect(await refusalOf(box, SANITIZE, 2)).toMatch(/destinations\.0.*destinations\.1.*destinations\.2.*values\.0/);
  });

  test('when it is a link', async () => {
    const box = await projectSandbox({ ...DB, other: 'version: 1\n' });
    rmSync(box.path('.secretref'));
    symlinkSync('other', box.path('.secretref'));
    expect(await refusalOf(box, SANITIZE, 2)).toContain('must not be a symbolic link');
  });
});

describe('destinations', () => {
  const RULES = yaml`
    version: 1
    destinations:
      - {path: "prod/**", to: "sops://stores/{dir}/{name}.enc"}
      - {path: "flux/**", encrypt: true}
      - {path: "{dev,prod}/**", to: "sops://{file}.enc"}
  `;

  test('the first rule that matches wins, and flags win over all', async () => {
    const files = Object.fromEntries(['dev', 'prod', 'flux'].map((name) => [`${name}/db.yaml`, passwordSecret(name)]));
    const box = await projectSandbox({ ...files, '.secretref': RULES });
    const { stdout } = await box.ok(['sanitize', '-f', 'flux', '--to', 'sops://typed.enc']);
    expect(stdout).toContain('ref+sops://typed.enc#');

    await box.ok(SANITIZE);
    expect(box.read('dev/db.yaml')).toContain('ref+sops://dev/db.enc#/default/db/password');
    expect(box.read('prod/db.yaml')).toContain('ref+sops://stores/prod/db.enc#/password');
    expect(box.read('flux/db.yaml')).toContain('ENC[AES256_GCM');
    for (const name of ['dev', 'prod', 'flux']) expect(await passwordIn(box, `${name}/db.yaml`)).toBe(name);
  });

  test('a file that no rule matches is refused with the rule to add', async () => {
    const box = await projectSandbox({ ...DB, 'dev/db.yaml': passwordSecret('dev'), '.secretref': RULES });
    expect(await refusalOf(box, SANITIZE)).toMatch(/no destination .* matches db\.yaml; add a last rule/);
  });

  test('a stream needs --to, unless there is one rule', async () => {
    const box = await projectSandbox({});
    const input = passwordSecret('hidden');
    expect((await box.ok(['sanitize'], { input })).stdout).toContain('ref+sops://secrets.enc#');
    box.write('.secretref', RULES);
    expect(await box.run(['sanitize'], { input })).toMatchObject({ status: 2, stdout: '' });
  });

  test.each([
    ['a place outside the repository', 'sops://../outside.enc'],
    ["git's own folder", 'sops://.git/config.enc'],
    ['a server', 'vault://kv/app?address=http://127.0.0.1:9'],
  ])('cannot choose %s', async (_name, to) => {
    const box = await projectSandbox({ ...DB, '.secretref': `version: 1\ndestinations: [{to: "${to}"}]\n` });
    expect(await refusalOf(box, SANITIZE)).toContain('refused');
    expect(Object.keys(box.tree('..')).filter((name) => name.endsWith('.enc'))).toEqual([]);
  });
});

test.each([
  ['version: 1\n', [], 'data'],
  ['version: 1\nfield: stringData\n', [], 'stringData'],
  ['version: 1\nfield: stringData\n', ['--field', 'keep'], 'data'],
])('with %j and %j, text under data ends up under %s', async (project, flags, field) => {
  const box = await projectSandbox({ '.secretref': project, 'db.yaml': secretYaml('db', { password: 'hidden' }) });
  await box.ok([...SANITIZE, ...flags]);
  expect(load(box.read('db.yaml'))[0][field]).toEqual({ password: expect.stringMatching(/^ref\+sops:/) });
  expect(await passwordIn(box, 'db.yaml')).toBe('hidden');
});

test('a project of the first version, with every field, still opens and is found sanitized', async () => {
  const { 'plain.json': plain = '', ...files } = readTree(join(ROOT, 'test/fixtures/project-v1'));
  const box = sandbox({ files, env: { SOPS_AGE_KEY_FILE: join(ROOT, 'test/fixtures/sops-v1/throw-away-key.txt') } });
  const before = box.tree();
  await box.ok(['check', '--strict', '--resolve']);
  await box.ok(SANITIZE);
  expect(box.tree()).toEqual(before);

  const plainFiles: Record<string, string> = JSON.parse(plain);
  for (const name of ['base/db.yaml', 'prod/patch.yaml', 'prod/values.yaml', 'flux/db.yaml']) {
    expect(load((await box.ok(['hydrate', '-f', name])).stdout)).toEqual(load(plainFiles[name]));
  }
  // Each value finds its slot again, so the stores stay as they are.
  for (const [name, text] of Object.entries(plainFiles)) if (!name.startsWith('flux/')) box.write(name, text);
  await box.ok(SANITIZE);
  expect(box.tree()).toEqual(before);
});
