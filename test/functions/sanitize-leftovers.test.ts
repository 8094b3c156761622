import { statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { forTest } from '../support/cloud-fakes.js';
import { fakeVault } from '../support/fake-vault.js';
import { passwordSecret, projectSandbox, refusalOf } from '../support/project.js';
import { sandbox } from '../support/sandbox.js';
import { keyedSandbox } from '../support/sops.js';
import { yaml } from '../support/yaml.js';

const configMap = (data: string): string =>
  `apiVersion: v1\nkind: ConfigMap\nmetadata: {name: app}\ndata:\n  ${data}\n`;
const warnedPlaces = (stderr: string): string[] =>
  stderr
    .split('\n')
    .filter((line) => line.includes(': warning: '))
    .flatMap((line) => line.match(/[\w/]+\.yaml:\d+/g) ?? []);

describe('sanitize names what stays behind', () => {
  test('an old value in a comment, and each file with a copy, on one line or several', async () => {
    const box = await keyedSandbox({
      files: {
        'db.yaml': yaml`
          apiVersion: v1
          kind: Secret
          metadata: {name: db}
          stringData:
            # password: hidden-old
            password: hidden-new
            config: |
              first hidden line
              second hidden line
        `,
        'a.yaml': configMap('url: postgres://app:hidden-new@db'),
        'b.yaml': configMap(`encoded: ${btoa('hidden-new')}`),
        'c.yaml': configMap('nested: |\n      first hidden line\n      second hidden line'),
      },
    });
    const { stderr } = await box.ok(['sanitize', '-f', '.', '--in-place']);
    expect(warnedPlaces(stderr).sort()).toEqual(['a.yaml:5', 'b.yaml:5', 'c.yaml:7', 'db.yaml:5']);
    expect(stderr).not.toContain('hidden');
  });

  test('in a project, a copy in many files takes one line', async () => {
    const names = ['a', 'b', 'c', 'd', 'e'];
    const copies = Object.fromEntries(names.map((name) => [`${name}.yaml`, configMap('copy: hidden-new')]));
    const box = await projectSandbox({ ...copies, 'db.yaml': passwordSecret('hidden-new') });
    const { stderr } = await box.ok(['sanitize', '--in-place']);
    expect(stderr.match(/still appears here/g)).toHaveLength(1);
    expect(warnedPlaces(stderr)).toEqual(names.map((name) => `${name}.yaml:5`));
  });
});

test.each([
  [
    'an item with no kind',
    '{"items": [{"metadata": {"name": "db"}, "type": "Opaque", "data": {"password": "aGlkZGVu"}}]}',
  ],
  ['a document with no kind', 'metadata: {name: db}\ntype: kubernetes.io/basic-auth\ndata: {password: aGlkZGVu}\n'],
  ['an echo reference', passwordSecret('ref+echo://hidden')],
  ['a fallback', passwordSecret('ref+vault://kv/db?fallback_value=hidden#/password')],
])('check warns of the value in %s, and --strict fails', async (_name, input) => {
  const box = sandbox();
  const { stderr } = await box.ok(['check'], { input });
  expect(stderr).toContain('warning');
  expect(stderr).not.toMatch(/hidden|aGlkZGVu/);
  expect((await box.run(['check', '--strict'], { input })).status).toBe(1);
});

test.each([
  [['pin'], passwordSecret('hidden')],
  [['sanitize', '--allow-mixed'], passwordSecret('hidden:ref+vault://secret/app#/token+')],
])('%j --output-dir gives a file with a plain value to its owner alone', async (command, exposed) => {
  const vault = await forTest(fakeVault({ mounts: { 'secret/': 2 } }));
  vault.put('secret/app', { token: 'stored' });
  const files = { 'in/exposed.yaml': exposed, 'in/safe.yaml': passwordSecret('ref+vault://secret/app#/token') };
  const box = sandbox({ env: vault.env, files });
  await box.ok([...command, '-f', 'in', '--output-dir', 'out']);
  const modeOf = (name: string): number => statSync(box.path(name)).mode & 0o777;
  expect([modeOf('out/exposed.yaml'), modeOf('out/safe.yaml')]).toEqual([0o600, modeOf('in/safe.yaml')]);
});

describe('a mistake that moves nothing is still named', () => {
  test('a misspelled scheme', async () => {
    const box = sandbox({ files: { 'app.yaml': configMap('a: b') } });
    expect(await refusalOf(box, ['sanitize', '-f', 'app.yaml', '--to', 'valut://kv/app'])).toMatch(/valut.*vault/);
  });

  test('a file that the shell has emptied for the output', async () => {
    const box = sandbox({ files: { 'db.yaml': '' } });
    expect((await box.run(['sanitize', '-f', 'db.yaml'])).stderr).toMatch(/the input is empty.*--in-place/);
  });
});

test('hydrate passes over a template in a directory, unless it may hold a Secret', async () => {
  const template = '{{- range .Items }}\nname: {{ .Name }}\n{{- end }}\n';
  const box = sandbox({ files: { 'in/db.yaml': passwordSecret('ref+echo://value'), 'in/list.yaml': template } });
  expect((await box.ok(['hydrate', '-f', 'in'])).stdout).toBe(passwordSecret('"value"'));
  box.write('in/list.yaml', template + passwordSecret('ref+echo://other'));
  expect(await refusalOf(box, ['hydrate', '-f', 'in'])).toContain('in/list.yaml');
});
