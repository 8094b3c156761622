import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { fakeVault } from '../support/fake-vault.js';
import { stringSecretYaml } from '../support/manifests.js';
import { ROOT, sandbox, succeeded } from '../support/sandbox.js';

const DEBUG_LOGS = { DEBUG: '*', LOG_TOKENS: '1', LOG_STREAM: '1' };

/** Its Secret is in Vault, whose SDK logs, and has an anchor, which only the `yaml` package reads. */
async function boxWithDebugLogs() {
  const vault = await fakeVault();
  onTestFinished(vault.stop);
  const box = sandbox({
    env: { ...vault.env, ...DEBUG_LOGS },
    files: { 's.yaml': stringSecretYaml('s', { a: 'hunter2' }) },
  });
  await box.ok(['sanitize', '-f', 's.yaml', '--in-place', '--to', 'vault://kv/s']);
  box.write('s.yaml', box.read('s.yaml').replace('name: s', 'name: &name s'));
  return box;
}

test('a child program gets the debug variables after the packages have been kept from them', async () => {
  const box = await boxWithDebugLogs();
  const command = ['sh', '-c', 'echo "$a $DEBUG $LOG_TOKENS"'];
  box.write('env.yaml', `a: &a ${/ref\+vault:[^\s"]+/.exec(box.read('s.yaml'))[0]}\n`);
  expect(await box.ok(['vals', 'exec', '-i', '-f', 'env.yaml', '--', ...command])).toMatchObject({
    stdout: 'hunter2 * 1\n',
    stderr: '',
  });
});

test('the library prints no log, and its host never misses a debug variable', async () => {
  const script = `
    const { hydrate } = require(${JSON.stringify(join(ROOT, 'dist/index.js'))});
    const seen = new Set();
    require('node:async_hooks').createHook({ before: () => seen.add(process.env.DEBUG + process.env.LOG_TOKENS) }).enable();
    hydrate(require('node:fs').readFileSync('s.yaml', 'utf8')).then(({ output }) => {
      console.log(output.includes('hunter2'), ...seen);
    });`;
  const box = await boxWithDebugLogs();
  expect(succeeded(await box.exec('node', ['-e', script]))).toMatchObject({ stdout: 'true *1\n', stderr: '' });
});
