import { expect, test } from 'vitest';
import { adoptedSandbox } from '../support/everyday.js';

test('a file with 8 MiB of base64 on one line stops no command, and a reference in it still counts', async () => {
  const box = await adoptedSandbox();
  const image = Buffer.concat([
    Buffer.alloc(6 * 1024 * 1024, 'pixels'),
    Buffer.from(' ref+sops://db.enc#/prod/db/user '),
  ]);
  box.write('logo.svg', `<image href="data:image/png;base64,${image.toString('base64')}"/>\n`);
  await box.ok(['set', '-f', 'db.yaml', 'password'], { input: 'rotated' });
  await box.ok(['unset', '-f', 'db.yaml', 'user']);
  await box.commit();
  expect((await box.ok(['prune', '--yes'])).stderr).toContain('nothing to remove');
  await box.ok(['move', '--in-place', '--to', 'sops://moved.enc']);
  expect((await box.list('--unused')).map(({ key }) => key)).toEqual(['prod/db/password']);
});
