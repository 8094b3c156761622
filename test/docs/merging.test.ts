import { expect, test } from 'vitest';
import { exampleShop } from '../support/example-shop.js';
import { pageSandbox, runPage } from '../support/run-page.js';
import { ageKey, as } from '../support/sops.js';

test('the merging guide joins values and readers, and shows the line that init writes', async () => {
  const [bob, carol] = [await ageKey(), await ageKey()];
  const box = await pageSandbox({ files: exampleShop() });
  await box.ok(['init']);
  await box.ok(['sanitize', '--in-place']);
  const driverLine = async () => (await box.exec('git', ['config', 'merge.secretref.driver'])).stdout;
  const fromInit = await driverLine();

  await runPage(box, 'docs/guides/merging.md', {
    replace: { 'age1bob...': bob.recipient, 'age1carol...': carol.recipient },
    before: { 'git switch -qc payments': 'git add -A && git commit -qm adopt' },
  });

  expect(await driverLine()).toBe(fromInit);
  for (const person of [bob, carol]) {
    const options = { env: { ...as(person).env, XDG_CONFIG_HOME: '/nowhere' } };
    expect((await box.ok(['get', '-f', 'overlays/dev/db.yaml', 'password'], options)).stdout).toBe('theirs');
    expect((await box.ok(['get', '-f', 'overlays/prod/api.env', 'TOKEN'], options)).stdout).toBe('newer');
  }
  for (const key of ['TOKEN', 'PAYMENT_KEY']) {
    expect((await box.ok(['get', '-f', 'overlays/dev/api.env', key])).stdout).toMatch(/^[A-Za-z0-9]{32}$/);
  }
  await box.ok(['check', '--resolve', '--strict']);
});
