import { cpSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { PROJECT_FILE, passwordIn, passwordSecret, projectSandbox, refusalOf } from '../support/project.js';
import { keyedSandbox } from '../support/sops.js';

const SANITIZE = ['sanitize', '--in-place'];

describe('the root is found from the input', () => {
  test('from any folder, and in an archive without .git', async () => {
    const box = await projectSandbox({ 'apps/shop/db.yaml': passwordSecret('hidden'), 'apps/other/notes.txt': '' });
    await box.ok(SANITIZE, { cwd: 'apps/other' });
    cpSync(box.dir, box.path('../archive'), { recursive: true });
    rmSync(box.path('../archive/.git'), { recursive: true });

    expect(await passwordIn(box, '../shop', 'apps/other')).toBe('hidden');
    expect(await passwordIn(box, 'work/apps/shop', '..')).toBe('hidden');
    expect(await passwordIn(box, '.', '../archive/apps/shop')).toBe('hidden');

    rmSync(box.path('../archive/.secretref'));
    const result = await box.run(['hydrate', '-f', '.'], { cwd: '../archive/apps/shop' });
    expect(result).toMatchObject({ status: 1, stdout: '', stderr: expect.stringMatching(/no root|\.secretref/) });
  });

  test.each([
    ['with project files', { '.secretref': PROJECT_FILE, 'vendor/.secretref': PROJECT_FILE }],
    ['with one in the parent alone', { '.secretref': PROJECT_FILE }],
    ['with none', {}],
  ])('a submodule has stores of its own, %s', async (_name, projectFiles) => {
    const box = await keyedSandbox({
      files: {
        ...projectFiles,
        'db.yaml': passwordSecret('of-the-parent'),
        'vendor/db.yaml': passwordSecret('of-the-submodule'),
        'vendor/.git': 'gitdir: ../.git/modules/vendor\n',
      },
    });
    await box.ok([...SANITIZE, '-f', 'db.yaml']);
    await box.ok([...SANITIZE, '-f', 'vendor/db.yaml']);
    expect(Object.keys(box.tree('vendor')).filter((name) => name.endsWith('.enc'))).toHaveLength(1);
    expect(await passwordIn(box, 'db.yaml')).toBe('of-the-parent');
    expect(await passwordIn(box, 'vendor/db.yaml')).toBe('of-the-submodule');
    expect(await passwordIn(box, 'db.yaml', 'vendor')).toBe('of-the-submodule');
  });

  test('a run on the whole project leaves a submodule alone, and says so', async () => {
    const box = await projectSandbox({ 'vendor/db.yaml': passwordSecret('hidden'), 'vendor/.git': 'gitdir: none\n' });
    expect((await box.ok(SANITIZE)).stderr).toContain('skipped vendor, which is a repository of its own');
    expect(box.read('vendor/db.yaml')).toBe(passwordSecret('hidden'));
  });

  test("another repository's values stay in that repository", async () => {
    const box = await projectSandbox({ '../other/db.yaml': passwordSecret('hidden') });
    mkdirSync(box.path('../other/.git'));
    const before = box.tree();
    await box.ok([...SANITIZE, '-f', '../other']);
    expect(box.tree()).toEqual(before);
    expect(await passwordIn(box, 'db.yaml', '../other')).toBe('hidden');
  });

  test('a project file above the work tree, or in the home directory, counts for nothing', async () => {
    const project = `${PROJECT_FILE}destinations: [{to: "sops://theirs.enc"}]\n`;
    const box = await keyedSandbox({ files: { '../.secretref': project, 'db.yaml': passwordSecret('hidden') } });
    await box.ok(SANITIZE);
    expect(box.read('db.yaml')).toBe(passwordSecret('ref+sops://db.enc#/default/db/password'));

    box.write(join(box.home, '.secretref'), project);
    expect(await box.run(SANITIZE, { cwd: join(box.home, 'tmp') })).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('no git work tree and no project'),
    });
  });
});

describe('links', () => {
  test('a file that two paths lead to is sanitized once, and stays linked', async () => {
    const box = await projectSandbox({ 'shared/db.yaml': passwordSecret('hidden'), 'apps/notes.txt': '' });
    symlinkSync('../shared/db.yaml', box.path('apps/db.yaml'));
    symlinkSync('shared', box.path('linked'));
    expect((await box.ok(SANITIZE)).stderr).not.toContain('warning');
    expect(Object.keys(box.tree()).filter((name) => /^(?:apps|shared)\/db/.test(name))).toEqual([
      'shared/db.enc',
      'shared/db.yaml',
    ]);
    expect(await passwordIn(box, 'apps/db.yaml')).toBe('hidden');
    expect(await passwordIn(box, 'linked')).toBe('hidden');
  });

  test('a project that is entered through a link has the same references', async () => {
    const box = await projectSandbox({ 'apps/db.yaml': passwordSecret('hidden') });
    symlinkSync('work/apps', box.path('../shortcut'));
    await box.ok([...SANITIZE, '-f', 'shortcut/db.yaml'], { cwd: '..' });
    expect(box.read('apps/db.yaml')).toContain('ref+sops://apps/db.enc#');
  });

  test('a store that links out of the repository is not written', async () => {
    const box = await projectSandbox({ 'db.yaml': passwordSecret('hidden'), '../outside/notes.txt': '' });
    symlinkSync('../outside/db.enc', box.path('db.enc'));
    expect(await refusalOf(box, SANITIZE)).toContain('refused');
    expect(box.tree('../outside')).toEqual({ 'notes.txt': '' });
  });

  test("a generator's file that links out of the repository is not read", async () => {
    const box = await projectSandbox({
      'kustomization.yaml': 'secretGenerator: [{name: app, envs: [app.env]}]\n',
      '../outside.env': 'TOKEN=hidden\n',
    });
    symlinkSync('../outside.env', box.path('app.env'));
    expect((await box.ok(SANITIZE)).stderr).toContain('app.env is outside the work tree');
    expect(box.read('../outside.env')).toBe('TOKEN=hidden\n');
  });
});
