import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { adoptedSandbox } from '../support/everyday.js';
import { exampleShop } from '../support/example-shop.js';
import { load } from '../support/manifests.js';
import { pageSandbox, runPage } from '../support/run-page.js';
import { ROOT, succeeded } from '../support/sandbox.js';
import { ageKey } from '../support/sops.js';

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
  expect((await box.run(['audit', '-f', 'overlays/dev'])).stdout).toMatch(
    /TOKEN +not committed .* once-plain,former-reader/,
  );
});

test("the CI example's jobs show a pull request's changes, and fail on a value that was committed", async () => {
  const { jobs } = load(readFileSync(join(ROOT, 'examples/ci/workflow.yaml'), 'utf8'))[0];
  const box = await adoptedSandbox();
  const env = { BASE: (await box.git('rev-parse', 'HEAD')).trim(), GITHUB_STEP_SUMMARY: box.path('../summary') };
  const runStep = (job, name) =>
    box.exec('bash', ['-ec', jobs[job].steps.find((step) => step.name === name).run], { env });
  expect((await runStep('audit', 'Audit')).status).toBe(0);

  await box.ok(['set', '-f', 'db.yaml', 'password'], { input: 'Second4Password' });
  await box.commit('the password is now Second4Password');
  expect((await runStep('diff', 'Compare')).status).toBe(0);
  expect(box.read('../summary')).toBe('### Secrets\n\n- `db.yaml`: `Secret prod/db`\n  - **changed** `password`\n');
  expect(box.read('diff.md')).toBe(box.read('../summary'));
  expect(await runStep('audit', 'Audit')).toMatchObject({ status: 1, stdout: expect.stringContaining('once-plain') });
});
