import { createServer, get } from 'node:https';
import { expect, test } from 'vitest';
import { createRoute } from '../../../src/stores/http/agent.js';
import { forTest } from '../../support/cloud-fakes.js';
import { fakeVault } from '../../support/fake-vault.js';
import { httpProxy } from '../../support/forward-proxies.js';
import { sandbox } from '../../support/sandbox.js';
import { serveTls } from '../../support/self-signed.js';
import { trustCases } from '../../support/trust-cases.js';

const { server, files } = trustCases();

test.each(['vault', 'openbao'])('%s trusts what its own command trusts, and NODE_EXTRA_CA_CERTS', async (scheme) => {
  const { server, files, cases } = trustCases(scheme);
  const vault = await forTest(fakeVault({ create: (handle) => createServer(server, handle) }));
  vault.put('kv/app', { key: 'the-value' });
  const box = sandbox({ files, env: { ...vault.env, VAULT_ADDR: `https://127.0.0.1:${vault.port}` } });
  for (const [env, isTrusted] of [...cases, [{ NODE_EXTRA_CA_CERTS: 'root.pem' }, true]]) {
    const result = await box.run(['get', `ref+${scheme}://kv/app#/key`], { env });
    const expected = isTrusted ? { stdout: 'the-value', stderr: '' } : { stderr: expect.stringMatching(/CERT/) };
    expect(result, JSON.stringify(env)).toMatchObject(expected);
  }
});

test('a store with no TLS settings of its own trusts SSL_CERT_FILE, and says so', async () => {
  const storage = await forTest(serveTls((_, response) => response.end('the-value'), server));
  const box = sandbox({ files, env: { STORAGE_EMULATOR_HOST: storage.url } });
  const run = (env) => box.run(['get', 'ref+gcs://bucket/object'], { env });
  expect((await run({ SSL_CERT_FILE: 'intermediate.pem' })).stdout).toBe('the-value');
  expect((await run({})).stderr).toContain('a private CA goes in SSL_CERT_FILE');
});

test('a request gets the trust and the proxy from the agent alone', async () => {
  const service = await forTest(serveTls((_, response) => response.end(), server));
  const proxy = await httpProxy();
  const url = new URL(service.url);
  const statusWith = async (options) => {
    const { agent } = await createRoute(url, options);
    return new Promise((resolve, reject) => {
      get(url, { agent }, (response) => resolve(response.resume().statusCode)).on('error', reject);
    }).finally(() => agent.destroy());
  };
  const tls = { ca: files['leaf.pem'] };
  expect(await statusWith({ tls })).toBe(200);
  expect(await statusWith({ tls, proxy: { name: 'a setting', value: proxy.url } })).toBe(200);
  expect(proxy.asked).toEqual([service.host]);
  await expect(statusWith({})).rejects.toMatchObject({ code: 'UNABLE_TO_GET_ISSUER_CERT_LOCALLY' });
});
