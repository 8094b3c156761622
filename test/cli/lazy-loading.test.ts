import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { stringSecretYaml } from '../support/manifests.js';
import { ROOT, sandbox } from '../support/sandbox.js';

test('a run that uses only file needs no SDK', async () => {
  const box = sandbox({ files: { 'values.yaml': 'key: value\n' } });
  cpSync(join(ROOT, 'dist'), join(box.base, 'dist'), { recursive: true, filter: (path) => !path.includes('.sdk.') });
  const hydrate = (reference) =>
    box.exec(process.execPath, [join(box.base, 'dist/kubectl-secretref.js'), 'hydrate'], {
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
