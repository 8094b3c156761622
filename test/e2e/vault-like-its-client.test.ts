import { createServer } from 'node:https';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { forTest } from '../support/cloud-fakes.js';
import { fakeVault } from '../support/fake-vault.js';
import { load, secretYaml } from '../support/manifests.js';
import { BAO, startDevServer, VAULT } from '../support/openbao.js';
import { sandbox, succeeded } from '../support/sandbox.js';
import { trustCases } from '../support/trust-cases.js';
import { prepareTokenCase, tokenCases, tokenSent } from '../support/vault-token-cases.js';

for (const [scheme, program] of [
  ['vault', VAULT],
  ['openbao', BAO],
]) {
  describe.skipIf(!program)(scheme, () => {
    // test/stores holds our own program to these two tables.
    describe('its command', () => testCommand(scheme, program));
    describe('its server', () => testServer(scheme, program));
  });
}

function testCommand(scheme, program) {
  const lookUpToken = (box, env = {}) => box.exec(program, ['read', 'auth/token/lookup-self'], { env });

  test.each(tokenCases(scheme))('sends the token of the table: $name', async (tokenCase) => {
    const vault = await forTest(fakeVault());
    const box = sandbox({ env: vault.env });
    prepareTokenCase(box, tokenCase);
    await lookUpToken(box);
    expect(tokenSent(vault)).toBe(tokenCase.sent);
  });

  test('trusts the servers of the table', async () => {
    const { server, files, cases } = trustCases(scheme);
    const vault = await forTest(fakeVault({ create: (handle) => createServer(server, handle) }));
    const env = { ...vault.env, VAULT_ADDR: `https://127.0.0.1:${vault.port}`, VAULT_MAX_RETRIES: '0' };
    const box = sandbox({ files, env });
    for (const [settings, isTrusted] of cases) {
      const { stderr } = await lookUpToken(box, settings);
      expect.soft(stderr, JSON.stringify(settings)).toMatch(isTrusted ? /^$/ : /x509/);
    }
  });
}

function testServer(scheme, program) {
  let server = null;
  beforeAll(async () => {
    server = await startDevServer(program);
  });
  afterAll(() => server?.stop());

  async function tokenWith(rules) {
    const name = `rules-${Math.random().toString(36).slice(2)}`;
    await server.api('PUT', `sys/policies/acl/${name}`, { policy: JSON.stringify({ path: rules }) });
    return (await server.api('POST', 'auth/token/create', { policies: [name] })).auth.client_token;
  }

  test("the token that its command's login saves is used", async () => {
    await server.api('POST', 'secret/data/saved', { data: { key: 'welcome' } });
    const box = sandbox({ env: { VAULT_ADDR: server.url } });
    succeeded(await box.exec(program, ['login', '-'], { input: server.env.VAULT_TOKEN }));
    expect((await box.ok(['get', `ref+${scheme}://secret/saved#/key`])).stdout).toBe('welcome');
  });

  test('kv v1 is written through the active node of a cluster', async () => {
    const cluster = await forTest(startDevServer(program, ['-dev-ha']));
    expect(await cluster.api('GET', 'sys/leader')).toMatchObject({ ha_enabled: true, is_self: true });
    const box = sandbox({ env: cluster.env });
    for (const values of [{ a: '1' }, { b: '2' }, { b: '2' }]) {
      await box.ok(['sanitize', '--to', `${scheme}://kv1/{name}`], { input: secretYaml('db', values) });
    }
    expect((await cluster.api('GET', 'kv1/db')).data).toEqual({ a: '1', b: '2' });
  });

  describe('a listing', () => {
    const names = ['a', 'b', 'b-c', 'b0', 'd e', 'f&g', 'Z', 'é'];
    beforeAll(async () => {
      for (const name of [...names, 'b/deeper', 'c/deeper', 'c2/deeper']) {
        await server.api('POST', `secret/data/paged/${encodeURI(name)}`, { data: { key: name } });
        await server.api('POST', `kv1/paged/${encodeURI(name)}`, { key: name });
      }
    });

    const ofOpenBao = [{ pagination_limit: 1 }, { pagination_limit: 3, required_parameters: ['limit'] }];
    const ofVault = [{ allowed_parameters: { data: [], options: [], version: [] } }];
    test.each([{}, ...(scheme === 'openbao' ? ofOpenBao : ofVault)])('is whole under the policy %j', async (limits) => {
      const [list, read] = [{ capabilities: ['list'], ...limits }, { capabilities: ['read'] }];
      const rules = { 'secret/metadata/paged/': list, 'kv1/paged/': list, 'secret/data/*': read, 'kv1/*': read };
      const box = sandbox({ env: { ...server.env, VAULT_TOKEN: await tokenWith(rules) } });
      for (const mount of ['secret', 'kv1']) {
        const { stdout } = await box.ok(['get', `ref+${scheme}://${mount}/paged/#/*`]);
        expect(JSON.parse(stdout)).toEqual(Object.fromEntries(names.map((key) => [key, { key }])));
      }
    });
  });

  describe('tags', () => {
    const sanitize = (box, to) =>
      box.run(['sanitize', '--to', `${scheme}://secret/${to}`], { input: secretYaml('db', { pw: 'x' }) });
    const metadata = async (name) => (await server.api('GET', `secret/metadata/${name}`)).data;

    test('become custom metadata beside what is there, with no new version, and stay out of references', async () => {
      const box = sandbox({ env: server.env });
      const { stdout } = succeeded(await sanitize(box, 'tagged/{name}?tag_env=dev&tag_cost%20centre=%C3%A4'));
      expect(load(stdout)[0].data.pw).toBe(`ref+${scheme}://secret/tagged/db?encode=base64&version=1#/pw`);
      expect((await metadata('tagged/db')).custom_metadata).toEqual({ env: 'dev', 'cost centre': 'ä' });

      expect(succeeded(await sanitize(box, 'tagged/{name}?tag_env=prod')).stdout).toBe(stdout);
      expect(await metadata('tagged/db')).toMatchObject({
        current_version: 1,
        custom_metadata: { env: 'prod', 'cost centre': 'ä' },
      });
    });

    test('need the right to patch, which is checked before anything is written', async () => {
      const data = { 'secret/data/*': { capabilities: ['read', 'create', 'update'] } };
      const box = sandbox({ env: { ...server.env, VAULT_TOKEN: await tokenWith(data) } });
      const to = 'narrow/{name}?tag_env=dev';
      expect((await sanitize(box, to)).stderr).toContain('needs "patch" on secret/metadata/narrow/db');
      await expect(metadata('narrow/db')).rejects.toThrow('404');

      box.env.VAULT_TOKEN = await tokenWith({ ...data, 'secret/metadata/*': { capabilities: ['patch'] } });
      succeeded(await sanitize(box, to));
      expect((await metadata('narrow/db')).custom_metadata).toEqual({ env: 'dev' });
    });
  });
}
