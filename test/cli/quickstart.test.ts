import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { secretsIn } from '../support/manifests.js';
import { ROOT, sandbox, succeeded } from '../support/sandbox.js';

const EXAMPLE = join(ROOT, 'examples/quickstart');

test('the demo shows references, then the same values, and leaves nothing behind', async () => {
  const box = sandbox();
  const { stdout } = succeeded(await box.exec('bash', [join(EXAMPLE, 'demo.sh')]));
  expect(stdout).toContain('  password: ref+sops://secrets.enc#/shop/database/password\n');
  const original = readFileSync(join(EXAMPLE, 'manifests/database.yaml'), 'utf8');
  expect(secretsIn(stdout.split('hydrate -f manifests\n')[1])).toEqual(secretsIn(original));
  expect(box.tree(box.base)).toEqual({});
});
