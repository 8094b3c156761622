import { expect, test } from 'vitest';
import { forTest } from '../support/cloud-fakes.js';
import { exampleShop } from '../support/example-shop.js';
import { fakeVault } from '../support/fake-vault.js';
import { pageSandbox, runPage } from '../support/run-page.js';
import { ageKey, as } from '../support/sops.js';

const ADD_RULE = `printf 'version: 1\\ndestinations:\\n  - path: "overlays/prod/**"\\n    to: "vault://secret/{dir}/{name}"\\n  - to: "sops://{file}.enc"\\n' > .secretref`;

test('the everyday guide takes a team through a year', async () => {
  const [bob, vault] = [await ageKey(), await forTest(fakeVault({ mounts: { 'secret/': 2 } }))];
  const box = await pageSandbox({ files: exampleShop(), env: vault.env });
  await box.ok(['init']);
  await box.ok(['sanitize', '--in-place']);

  await runPage(box, 'docs/guides/everyday.md', {
    replace: { 'age1bob...': bob.recipient, 'api.env MAIL_KEY': 'api.env MAIL_KEY < <(printf typed-key)' },
    before: { '--from-dotenv': `echo 'API_KEY="app key"' > ../app.env`, 'git rm -q': ADD_RULE },
  });

  expect(vault.get('secret/overlays/prod/api')).toEqual({ TOKEN: 'new-token', MAIL_KEY: 'typed-key' });
  expect((await box.ok(['get', '-f', 'overlays/prod/db.yaml', 'password'])).stdout).toBe('new-password');
  expect((await box.ok(['get', '-f', 'overlays/dev/api.env', 'TOKEN'])).stdout).toMatch(/^[A-Za-z0-9]{32}$/);
  expect(box.read('overlays/dev/api.env')).not.toContain('PAYMENT_KEY');
  const asLeaver = { env: { ...as(bob).env, XDG_CONFIG_HOME: '/nowhere' } };
  expect((await box.run(['get', '-f', 'overlays/dev/api.env', 'TOKEN'], asLeaver)).stderr).toContain('no key opens it');
  expect(Object.keys(box.tree('overlays/prod'))).toEqual(['api.env', 'db.yaml', 'kustomization.yaml']);
  await box.ok(['check', '--resolve', '--strict']);
});
