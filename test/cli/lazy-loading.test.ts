import { cpSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { stringSecretYaml } from '../support/manifests.js';
import { PROGRAM, ROOT, sandbox, succeeded } from '../support/sandbox.js';
import { teamSandbox } from '../support/sops-team.js';

const DIST = join(ROOT, 'dist');

test('a run that uses only file loads no SDK', async () => {
  const box = sandbox({ files: { 'values.yaml': 'key: value\n' } });
  for (const file of ['kubectl-secretref.js', 'program'])
    cpSync(join(DIST, file), join(box.base, file), { recursive: true });
  const hydrate = (reference) =>
    box.exec(process.execPath, [join(box.base, 'kubectl-secretref.js'), 'hydrate', '-f', '-'], {
      input: stringSecretYaml('s', { a: reference }),
    });

  expect(await hydrate('ref+file://values.yaml#/key')).toMatchObject({
    status: 0,
    stdout: stringSecretYaml('s', { a: 'value' }),
  });
  expect(await hydrate('ref+awssecrets://name')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('ENOENT'),
  });
});

test('V8 accepts the code cache of the build', async () => {
  const spy = `
    const vm = require('node:vm');
    vm.Script = class extends vm.Script {
      constructor(...args) {
        super(...args);
        console.error(this.cachedDataRejected === false ? 'accepted' : 'rejected');
      }
    };`;
  const box = sandbox({ files: { 'spy.cjs': spy } });
  const { stderr } = succeeded(await box.exec(process.execPath, ['--require', './spy.cjs', PROGRAM, '--version']));
  expect(stderr).toMatch(/^(accepted\n)+$/);
});

test("the build's warm-up leaves alone a project in which the temporary folder lies", async () => {
  const box = await teamSandbox({ 'tmp/.keep': '' });
  await box.store('db.enc', { password: 'Outer4Password' });
  await box.commit();
  const before = box.tree();
  const caches = join(box.base, 'caches');
  for (const folder of ['program', 'sdk']) mkdirSync(join(caches, folder), { recursive: true });
  const args = ['--require', join(ROOT, 'node_modules/tsx/dist/cjs/index.cjs'), join(ROOT, 'scripts/build/warm-up.ts')];
  const env = { TMPDIR: box.path('tmp'), TSX_DISABLE_CACHE: '1' };
  succeeded(await box.exec(process.execPath, [...args, DIST, caches], { env }));
  expect(box.tree()).toEqual(before);
});
