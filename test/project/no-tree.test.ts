import { expect, test } from 'vitest';
import { secretsIn } from '../support/manifests.js';
import { passwordSecret } from '../support/project.js';
import { sandbox } from '../support/sandbox.js';
import { keyedSandbox } from '../support/sops.js';

const NO_TREE = 'since there is no git work tree or project here';

test('check says that it could not look for a store, where in a tree it fails', async () => {
  const input = passwordSecret('ref+sops://db.enc#/default/db/password');
  const { stderr } = await sandbox({ git: false }).ok(['check', '--strict'], { input });
  expect(stderr).toContain(`the stores that are files were not checked, ${NO_TREE}`);

  const inTree = await sandbox().run(['check'], { input });
  expect(inTree).toMatchObject({ status: 1, stderr: expect.stringMatching(/error: .*db\.enc/) });
  expect(inTree.stderr).not.toContain(NO_TREE);
});

test.each([
  ['says that it sought no other uses where there is no tree', false],
  ['needs no such notice in a tree', true],
])('sanitize --overwrite %s', async (_name, git) => {
  const box = await keyedSandbox({ git });
  const first = await box.ok(['sanitize'], { input: passwordSecret('first') });
  expect(first.stderr).not.toContain(NO_TREE);

  const { stdout, stderr } = await box.ok(['sanitize', '--overwrite'], { input: passwordSecret('second') });
  expect(stderr.includes(`no other file was checked for uses of the replaced values, ${NO_TREE}`)).toBe(!git);
  expect(String(secretsIn((await box.ok(['hydrate'], { input: stdout })).stdout).db.password)).toBe('second');
});

test('--in-place must be told its files where there is no tree', async () => {
  const box = await keyedSandbox({ git: false, files: { 'db.yaml': passwordSecret('plain') } });
  expect(await box.run(['sanitize', '--in-place'])).toMatchObject({
    status: 2,
    stdout: '',
    stderr: expect.stringMatching(/needs files.*no git work tree and no project/),
  });
  expect(box.tree()).toEqual({ 'db.yaml': passwordSecret('plain') });
});
