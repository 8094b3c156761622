import { describe, expect, test } from 'vitest';
import { passwordIn, passwordSecret, projectSandbox, refusalOf, type Sandbox } from '../support/project.js';

const GENERATOR = 'secretGenerator: [{name: db, envs: [db.env]}]\n';

const envPassword = async (box: Sandbox, file: string): Promise<string> =>
  (await box.ok(['get', box.read(file).trim().replace('password=', '')])).stdout.trim();

describe('files that share a store keep their own values when only one is sanitized', () => {
  test('an env file beside a Secret of the same name', async () => {
    const box = await projectSandbox({
      'db.yaml': passwordSecret('of-the-secret'),
      'kustomization.yaml': GENERATOR,
      'db.env': 'password=of-the-env-file\n',
    });
    await box.ok(['sanitize', '--in-place']);
    const reference = box.read('db.env');
    box.write('db.env', 'password=rotated\n');
    await box.ok(['sanitize', '-f', 'db.env', '--in-place', '--overwrite']);
    expect(box.read('db.env')).toBe(reference);
    expect(await envPassword(box, 'db.env')).toBe('rotated');
    expect(await passwordIn(box, 'db.yaml')).toBe('of-the-secret');
  });

  test.each([[[]], [['--overwrite']], [['--keep-existing']]])('a Secret beside an env file, with %j', async (flags) => {
    const box = await projectSandbox({ 'kustomization.yaml': GENERATOR, 'db.env': 'password=of-the-env-file\n' });
    await box.ok(['sanitize', '--in-place']);
    box.write('db.yaml', passwordSecret('of-the-secret'));
    await box.ok(['sanitize', '-f', 'db.yaml', '--in-place', ...flags]);
    expect(await envPassword(box, 'db.env')).toBe('of-the-env-file');
    expect(await passwordIn(box, 'db.yaml')).toBe('of-the-secret');
  });

  test('two Secrets whose files differ only in the extension', async () => {
    const box = await projectSandbox({ 'db.yaml': passwordSecret('same'), 'db.yml': passwordSecret('same') });
    await box.ok(['sanitize', '--in-place']);
    box.write('db.yml', passwordSecret('rotated'));
    await box.ok(['sanitize', '-f', 'db.yml', '--in-place', '--overwrite']);
    expect([await passwordIn(box, 'db.yaml'), await passwordIn(box, 'db.yml')]).toEqual(['same', 'rotated']);
  });

  test("a patch whose destination is its folder's", async () => {
    const box = await projectSandbox({
      '.secretref': 'version: 1\ndestinations: [{to: "sops://{dir}/all.enc"}]\n',
      'app/kustomization.yaml': 'resources: [db.yaml]\npatches: [{path: patch.yaml}]\n',
      'app/db.yaml': passwordSecret('of-the-secret'),
      'app/patch.yaml': passwordSecret('of-the-patch'),
    });
    await box.ok(['sanitize', '--in-place']);
    box.write('app/patch.yaml', passwordSecret('rotated'));
    await box.ok(['sanitize', '-f', 'app/patch.yaml', '--in-place', '--overwrite']);
    expect(await passwordIn(box, 'app/db.yaml')).toBe('of-the-secret');
    expect(await passwordIn(box, 'app/patch.yaml')).toBe('rotated');
  });
});

test("a ConfigMap that refers to a Secret's slot follows its rotation", async () => {
  const box = await projectSandbox({
    'db.yaml': passwordSecret('old'),
    'app.yaml':
      'apiVersion: v1\nkind: ConfigMap\nmetadata: {name: app}\ndata:\n  copy: ref+sops://db.enc#/default/db/password\n',
  });
  await box.ok(['sanitize', '-f', 'db.yaml', '--in-place', '--overwrite']);
  box.write('db.yaml', passwordSecret('rotated'));
  await box.ok(['sanitize', '-f', 'db.yaml', '--in-place', '--overwrite']);
  expect((await box.ok(['hydrate', '-f', 'app.yaml'])).stdout).toContain('copy: "rotated"');
});

test("a script that reads a Secret's slot follows its rotation", async () => {
  const reference = 'ref+sops://db.enc#/default/db/password';
  const box = await projectSandbox({ 'db.yaml': passwordSecret('old') });
  await box.ok(['sanitize', '--in-place']);
  box.write('migrate.sh', `PGPASSWORD=$(kubectl secretref get '${reference}') psql\n`);
  box.write('db.yaml', passwordSecret('rotated'));
  await box.ok(['sanitize', '--in-place', '--overwrite']);
  expect(box.read('db.yaml')).toBe(passwordSecret(reference));
  expect((await box.ok(['get', reference])).stdout).toBe('rotated');
});

describe("a store that would be a generator's file is refused", () => {
  test.each([
    ['the file itself', { 'key.enc': 'hidden-key' }, 'key.enc'],
    ['an empty file beside it', { 'key.enc': '', 'key.pem': 'hidden-key' }, 'key.enc, key.pem'],
  ])('%s', async (_name, files, listed) => {
    const box = await projectSandbox({
      ...files,
      'kustomization.yaml': `secretGenerator: [{name: tls, files: [${listed}]}]\n`,
    });
    const stderr = await refusalOf(box, ['sanitize', '--in-place']);
    expect(stderr).toMatch(
      /the store would be key\.enc, which a generator of kustomization\.yaml reads.*\{file\}\.store\.enc/,
    );

    box.write('.secretref', 'version: 1\ndestinations: [{to: "sops://{file}.store.enc"}]\n');
    await box.ok(['sanitize', '--in-place']);
    expect((await box.ok(['get', box.read(listed.split(', ').at(-1) ?? '')])).stdout.trim()).toBe('hidden-key');
  });
});
