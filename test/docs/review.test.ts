import { expect, test } from 'vitest';
import { exampleShop } from '../support/example-shop.js';
import { pageSandbox, runPage } from '../support/run-page.js';
import { ageKey } from '../support/sops.js';
import { succeeded } from '../support/sandbox.js';

test('the review guide shows a change, offboards a teammate and rolls a value back', async () => {
  const bob = await ageKey();
  const box = await pageSandbox({ files: exampleShop() });
  const commit = async () => succeeded(await box.exec('sh', ['-c', 'git add -A && git commit -qm change']));
  await commit();
  await box.ok(['init']);
  await box.ok(['sanitize', '--in-place']);
  await commit();

  await runPage(box, 'docs/guides/review.md', { replace: { 'age1bob...': bob.recipient } });
  expect((await box.ok(['get', '-f', 'overlays/dev/api.env', 'TOKEN'])).stdout).toBe('fake-dev-token');
  expect((await box.run(['audit', '-f', 'overlays/dev'])).stdout).toMatch(/TOKEN +not committed .* once-plain,former-reader/);
});
