import { cpSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { stringSecretYaml } from '../support/manifests.js';
import { ROOT, sandbox, succeeded } from '../support/sandbox.js';

const DIST = join(ROOT, 'dist');

test('a run that uses only file loads only the main chunk', async () => {
  const box = sandbox({ files: { 'values.yaml': 'key: value\n' } });
  for (const file of ['kubectl-secretref.js', 'cli.js']) cpSync(join(DIST, file), join(box.base, file));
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

test('V8 accepts every code cache of the build', async () => {
  const script = `
    const { readFileSync } = require('node:fs');
    const { Script } = require('node:vm');
    process.chdir(process.argv[1]);
    for (const cache of process.argv.slice(2)) {
      const code = readFileSync(cache.replace(/\\.cache$/, '.js'), 'utf8');
      const { cachedDataRejected } = new Script(code, { filename: cache, cachedData: readFileSync(cache) });
      console.log(cache, cachedDataRejected ? 'rejected' : 'accepted');
    }`;
  const caches = readdirSync(DIST).filter((file) => file.endsWith('.cache'));
  const { stdout } = succeeded(await sandbox().exec(process.execPath, ['-e', script, DIST, ...caches]));

  expect(caches).toEqual(expect.arrayContaining(['cli.cache', 'sops.cache', 'yaml.sdk.cache']));
  expect(stdout.trimEnd().split('\n')).toEqual(caches.map((cache) => `${cache} accepted`));
});
