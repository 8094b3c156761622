import { describe, expect, it } from 'vitest';
import { HAS_API_SERVER } from '../support/api-server.js';
import { forTest } from '../support/cloud-fakes.js';
import { CHART_YAML, deploySandbox, HELMS, installHelm, useCluster } from '../support/cluster.js';
import { lacks } from '../support/examples.js';
import { fakeVault } from '../support/fake-vault.js';
import { runPage } from '../support/run-page.js';
import { ageKey, realSops, recipientsOf } from '../support/sops.js';

const secret = (name, line, metadata = '') =>
  `apiVersion: v1\nkind: Secret\nmetadata:\n  name: ${name}\n${metadata}type: Opaque\nstringData:\n  ${line}\n`;
const OWNER = '  ownerReferences: [{apiVersion: bitnami.com/v1alpha1, kind: SealedSecret, name: mail, uid: "1"}]\n';
const FILES = {
  'cache/redis.enc.yaml': secret('redis', 'password: old-cache-value'),
  'shop/db.enc.yaml': secret('db', 'password: old-db-value'),
  'shop/secret-generator.yaml':
    'apiVersion: viaduct.ai/v1\nkind: ksops\nmetadata: {name: db}\nfiles: [./db.enc.yaml]\n',
  'shop/kustomization.yaml': 'generators:\n  - ./secret-generator.yaml\n',
  'secrets.yaml': 'password: old-helm-value\nport: 5432\n',
  'chart/Chart.yaml': CHART_YAML,
  'chart/templates/app.yaml': secret('app', 'both: {{ printf "%s:%d" .Values.password (add1 .Values.port) }}'),
  'billing/api.yaml': secret('api', 'token: <path:secret/data/billing/api#token>'),
  'mail/sealed.yaml': `apiVersion: bitnami.com/v1alpha1\nkind: SealedSecret\nmetadata: {name: mail}\nspec:\n  encryptedData:\n    password: AQB${'x9Kq'.repeat(90)}\n`,
};

describe.skipIf(!HAS_API_SERVER || lacks('sops', 'kustomize', 'helm3'))('the guide to arriving', () => {
  const cluster = useCluster();

  it('deploys the same values from each tool, for the same readers', async () => {
    const [bob, vault] = [await ageKey(), await forTest(fakeVault({ mounts: { 'secret/': 2 } }))];
    vault.put('secret/billing/api', { token: 'old-vault-value' });
    const box = await deploySandbox(cluster, { files: FILES, env: vault.env });
    await installHelm(box, HELMS[0]);
    const readers = [box.key.recipient, bob.recipient];
    const encrypt = (...args) => realSops(box, 'encrypt', '--in-place', '--age', readers.join(), ...args);
    await encrypt('cache/redis.enc.yaml');
    await encrypt('--encrypted-regex', '^(data|stringData)$', 'shop/db.enc.yaml');
    await encrypt('secrets.yaml');
    await box.shOk('kubectl config set-context --current --namespace "$NS"; git add -A; git commit -qm start');
    await box.shOk('kubectl apply -f -', { input: secret('mail', 'password: old-mail-value', OWNER) });
    await box.ok(['check']);

    await runPage(box, 'docs/guides/arriving.md');

    await box.shOk('kubectl delete secret mail; kubectl secretref hydrate -f mail | kubectl apply -f -');
    expect(await Promise.all(['redis', 'db', 'app', 'api', 'mail'].map(box.held))).toEqual([
      { password: 'old-cache-value' },
      { password: 'old-db-value' },
      { both: 'old-helm-value:5433' },
      { token: 'old-vault-value' },
      { password: 'old-mail-value' },
    ]);
    for (const store of ['cache/redis.enc', 'shop/db.enc', 'secrets.enc', 'mail/mail.enc'])
      expect(recipientsOf(box, store)).toEqual(readers);
    expect(box.read('mail/mail.yaml')).not.toContain('SealedSecret');
    expect((await box.shOk('git log -p')).stdout).not.toMatch(/old-\w+-value/);
  });
});
