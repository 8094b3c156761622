import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { parseReference } from '../../src/reference/parse.js';
import { chooseAzureLoginMethod } from '../../src/stores/azure/credentials.js';
import { createKeyVaultStore } from '../../src/stores/azure/key-vault/store.js';
import { expandObject, forTest, hydrateValues, problemOf } from '../support/cloud-fakes.js';
import { fakeKeyVault, HOME_TENANT, standInAz } from '../support/fake-key-vault.js';
import { httpProxy, resolveNamesToLoopback } from '../support/forward-proxies.js';
import { load, secretsIn, secretYaml, stream } from '../support/manifests.js';
import { NOWHERE, sandbox } from '../support/sandbox.js';
import { issueCertificate, serveTls } from '../support/self-signed.js';
import { sendJson, serve } from '../support/servers.js';
import { storeContract } from '../support/store-contract.js';

async function setUp(options = {}) {
  const azure = await forTest(fakeKeyVault(options));
  return { azure, box: azure.prepare(sandbox()) };
}
const writes = (azure) => azure.requests.filter(({ method }) => method === 'PUT');

describe('with one server', () => {
  let azure: Awaited<ReturnType<typeof fakeKeyVault>>;
  beforeAll(async () => {
    azure = await fakeKeyVault();
  });
  afterAll(() => azure.stop());
  storeContract('azurekeyvault', {
    prepare: (box) => azure.prepare(box),
    to: (unique, layout) => `azurekeyvault://my-vault/${unique}${layout === 'single' ? '' : '--{namespace}--{name}'}`,
    versioned: true,
    endpointVariable: 'SECRETREF_AZURE_KEYVAULT_ENDPOINT',
  });
});

describe('reading Key Vault', () => {
  test('every form, with one login', async () => {
    const { azure, box } = await setUp();
    const first = azure.add('my-vault/token', 'old');
    azure.add('my-vault/token', 'new');
    azure.add('other/db', '{"password": "0123"}');
    azure.add('other/empty', '');
    box.env.AZURE_LOG_LEVEL = 'verbose';
    const { values, stderr } = await hydrateValues(box, {
      latest: 'ref+azurekeyvault://my-vault/token',
      slash: 'ref+azurekeyvault://my-vault/token/',
      pinned: `ref+azurekeyvault://my-vault/token/${first}`,
      host: 'ref+azurekeyvault://other.vault.azure.net/DB#/password',
      empty: 'ref+azurekeyvault://other/empty',
    });
    expect(values).toEqual({ latest: 'new', slash: 'new', pinned: 'old', host: '0123', empty: '' });
    expect(box.azRuns()).toEqual(['account get-access-token --output json --resource https://vault.azure.net']);
    expect(azure.requests).toHaveLength(4);
    expect(stderr).toBe('');
  });

  test('stringData expands a vault of 60 secrets, through throttling and less a disabled one', async () => {
    const { azure, box } = await setUp();
    const all = Object.fromEntries(Array.from({ length: 60 }, (_, index) => [`key-${index}`, `value-${index}`]));
    for (const [key, value] of Object.entries(all)) azure.add(`my-vault/${key}`, value);
    azure.add('my-vault/off', 'x', { enabled: false });
    azure.on(/skiptoken|key-1/, (response) => sendJson(response, 429, {}, { 'retry-after': '0' }), 5);
    const { values, stderr } = await expandObject(box, 'ref+azurekeyvault://my-vault#/*');
    expect(values).toEqual(all);
    expect(stderr).toMatch(/my-vault\/off .*disabled/);
    expect(azure.requests).toHaveLength(3 + 60 + 5);
  });

  test('a nextLink to another address is not followed, and one that repeats ends the list', async () => {
    const { azure, box } = await setUp();
    const elsewhere = await forTest(serve((_, response) => sendJson(response, 200, { value: [] })));
    azure.on(/secrets\?/, (response) =>
      sendJson(response, 200, { value: [], nextLink: `${elsewhere.url}/secrets?a=1` }),
    );
    expect((await expandObject(box, 'ref+azurekeyvault://my-vault#/*')).values).toContain('is not followed');
    expect(elsewhere.requests).toEqual([]);

    azure.on(
      /secrets\?/,
      (response) => sendJson(response, 200, { value: [], nextLink: `${azure.url}/secrets?a=1` }),
      9,
    );
    expect((await expandObject(box, 'ref+azurekeyvault://my-vault#/*')).values).toContain('repeats a page');
  });

  test("a host outside Azure's domains gets no request and no login until it is allowed", async () => {
    const { azure, box } = await setUp({ listen: serveTls });
    azure.add('my-vault/db', 'hunter2');
    box.write('../ca.pem', azure.cert);
    box.env.NODE_EXTRA_CA_CERTS = box.path('../ca.pem');
    const references = { db: `ref+azurekeyvault://${azure.host}/db` };
    expect((await hydrateValues(box, references)).values).toContain(`--allow 'azurekeyvault://${azure.host}/db'`);
    expect([azure.requests, box.azRuns()]).toEqual([[], []]);
    expect((await hydrateValues(box, references, ['--allow', `azurekeyvault://${azure.host}/*`])).values).toEqual({
      db: 'hunter2',
    });
  });

  test('look-alike hosts are guarded, and malformed paths refused', () => {
    const store = createKeyVaultStore({});
    const reference = (path) => parseReference(`azurekeyvault://${path}`);
    for (const host of ['a', 'A.Vault.Azure.Net:443', 'a.vault.usgovcloudapi.net']) {
      expect(store.reach(reference(`${host}/db`))).toBe('remote');
    }
    for (const host of ['a.vault.azure.net.invalid', 'a.invalid', 'a.vault.azure.net:8443', 'a.b.vault.azure.net']) {
      expect(store.reach(reference(`${host}/db`))).toHaveProperty('guarded');
    }
    for (const path of [
      'a.vault.azure.net@a.invalid/db',
      'a.invalid%23.vault.azure.net/db',
      'a',
      'a/b_c',
      'a/db/versions',
    ]) {
      expect(() => store.select(reference(path))).toThrow('not a Key Vault reference');
    }
  });

  test('optional=true hides neither a disabled secret nor a refusal', async () => {
    const { azure, box } = await setUp();
    azure.add('my-vault/off', 'x', { enabled: false });
    azure.on(/walled/, (response) =>
      sendJson(response, 403, { error: { innererror: { code: 'ForbiddenByFirewall' } } }),
    );
    const reference = (name) => `ref+azurekeyvault://my-vault/${name}?optional=true`;
    const result = await hydrateValues(box, { off: reference('off'), walled: reference('walled') });
    expect(problemOf(result, 'off')).toContain('is disabled');
    expect(problemOf(result, 'walled')).toContain('firewall');
    azure.denied.add('get');
    const { stderr } = await box.run(['get', reference('db')]);
    expect(stderr).toContain('the secret permission "get"');
    expect(stderr + result.stderr).not.toContain('text-from-the-server');
  });
});

describe('logging in to Azure', () => {
  const GET = ['get', 'ref+azurekeyvault://my-vault/db'];

  test("a vault in another tenant, or another cloud, gets that one's token", async () => {
    const tenant = HOME_TENANT.replaceAll('1', '2');
    const { azure, box } = await setUp({ tenant, resource: 'https://vault.azure.cn' });
    azure.add('my-vault/db', 'hunter2');
    expect((await box.ok(['get', 'ref+azurekeyvault://my-vault.vault.azure.cn/db'])).stdout).toBe('hunter2');
    expect(box.azRuns().at(-1)).toContain(`--resource https://vault.azure.cn --tenant ${tenant}`);
    expect((await box.run(GET)).stderr).toContain('does not accept the credentials (HTTP 401); run `az login`');
  });

  /** A sandbox with workload identity, whose authority is `login.invalid` behind a proxy. */
  async function withAuthority() {
    const { azure, box } = await setUp();
    azure.add('my-vault/db', 'hunter2');
    const certificate = issueCertificate({ names: ['login.invalid'] });
    const answer = ({ method, headers }, response) => {
      const base = `https://${headers.host}/${HOME_TENANT}`;
      const token = {
        access_token: `az-token:https://vault.azure.net:${HOME_TENANT}`,
        token_type: 'Bearer',
        expires_in: 3600,
      };
      const endpoints = {
        token_endpoint: `${base}/token`,
        authorization_endpoint: `${base}/authorize`,
        jwks_uri: `${base}/keys`,
        issuer: base,
      };
      sendJson(response, 200, method === 'POST' ? token : endpoints);
    };
    const authority = await forTest(serveTls(answer, certificate));
    const proxy = await httpProxy();
    resolveNamesToLoopback(box);
    box.write('../ca.pem', certificate.cert);
    box.write('../federated', 'test-assertion');
    Object.assign(box.env, {
      AZKV_AUTH: 'workload',
      HTTPS_PROXY: proxy.host,
      SSL_CERT_FILE: box.path('../ca.pem'),
      AZURE_AUTHORITY_HOST: `https://login.invalid:${authority.port}`,
      AZURE_TENANT_ID: HOME_TENANT,
      AZURE_CLIENT_ID: 'client',
      AZURE_FEDERATED_TOKEN_FILE: box.path('../federated'),
    });
    return { box, authority, proxy };
  }

  test("workload identity trades its token at the authority, by every store's rules for proxies and trust", async () => {
    const { box, authority, proxy } = await withAuthority();
    expect((await box.ok(GET, { env: { NO_PROXY: 'invalid' } })).stdout).toBe('hunter2');
    expect(String(authority.requests.at(-1).body)).toContain('client_assertion=test-assertion');
    expect(proxy.asked).toEqual([]);

    expect((await box.ok(GET)).stdout).toBe('hunter2');
    expect(proxy.asked).toContain(`login.invalid:${authority.port}`);
    proxy.refusal = 403;
    expect((await box.run(GET)).stderr).toContain('refuses to connect to login.invalid');
  });

  test('a service principal logs in with its secret, and one that lacks a variable is not passed over', async () => {
    const { box, authority } = await withAuthority();
    const env = { AZKV_AUTH: 'default', AZURE_CLIENT_SECRET: 'private-secret' };
    expect((await box.ok(GET, { env })).stdout).toBe('hunter2');
    expect(String(authority.requests.at(-1).body)).toContain('client_secret=private-secret');

    const { stderr } = await box.run(GET, { env: { ...env, AZURE_CLIENT_ID: undefined } });
    expect(stderr).toContain('no Azure credentials work; check AZURE_TENANT_ID, AZURE_CLIENT_ID');
    expect(box.azRuns()).toEqual([]);
  });

  test.each([
    [{ AZURE_CLIENT_SECRET: 's' }, 'service principal'],
    [{ AZURE_CLIENT_CERTIFICATE_PATH: 'c.pem', AZURE_FEDERATED_TOKEN_FILE: 't' }, 'service principal'],
    [{ AZURE_FEDERATED_TOKEN_FILE: 't' }, 'workload identity'],
    [{ AZURE_CLIENT_SECRET: 's', AZKV_AUTH: 'cli' }, 'Azure CLI'],
    [{ AZURE_CLIENT_SECRET: 's', AZURE_TOKEN_CREDENTIALS: 'dev' }, 'default chain'],
    [{ AZURE_CLIENT_ID: 'user-assigned' }, 'default chain'],
  ])('%j means %s, and nothing else', (env, name) => {
    expect(chooseAzureLoginMethod(env).name).toContain(name);
  });

  test('-v names the holder of the token, and not the token', async () => {
    const { azure, box } = await setUp();
    const claims = Buffer.from(JSON.stringify({ upn: 'dev@example.com', tid: HOME_TENANT })).toString('base64url');
    standInAz(box, `header.${claims}.signature`);
    azure.on(/db/, (response) => sendJson(response, 200, { value: 'hunter2' }));
    const { stderr } = await box.ok([...GET, '-v']);
    expect(stderr).toContain(`Azure identity: dev@example.com in tenant ${HOME_TENANT}, from the Azure CLI`);
    expect(stderr).not.toContain(claims);
  });

  test('an endpoint in a sovereign cloud gets a token for that cloud', async () => {
    const { box } = await setUp();
    // The login fails, so that no request follows it.
    box.write('../bin/az', '#!/bin/sh\necho "$6" > "$HOME/audience"\nexit 1\n');
    const state = 'ref+tfstateazurerm://group/account/states/a/output.id?az_subscription_id=s';
    const cases = [
      [state, { ARM_ENDPOINT: 'https://management.usgovcloudapi.net/' }, 'management.usgovcloudapi.net'],
      [
        state,
        { AZURE_STORAGE_SERVICE_ENDPOINT: 'https://{account}.blob.core.chinacloudapi.cn' },
        'management.chinacloudapi.cn',
      ],
      [state, { AZURE_AUTHORITY_HOST: 'https://login.microsoftonline.us' }, 'management.usgovcloudapi.net'],
      [state, {}, 'management.azure.com'],
      [
        'ref+azurekeyvault://v/db',
        { SECRETREF_AZURE_KEYVAULT_ENDPOINT: 'https://{vault}.vault.azure.cn' },
        'vault.azure.cn',
      ],
    ];
    for (const [reference, env, audience] of cases) {
      await box.run(['get', reference], { env: { ...env, HTTPS_PROXY: NOWHERE } });
      expect(box.read('../home/audience'), JSON.stringify(env)).toBe(`https://${audience}\n`);
    }
  });

  test("a failed login shows Microsoft's code and nothing else of the message", async () => {
    const { azure, box } = await setUp();
    box.write('../bin/az', '#!/bin/sh\necho "AADSTS700082: expired private-detail" >&2\nexit 1\n');
    const { stderr } = await box.run(GET);
    expect(stderr).toContain('no Azure credentials work (AADSTS700082); run `az login`');
    expect(stderr).not.toContain('private-detail');
    expect((await box.run(GET, { env: { AZKV_AUTH: 'other' } })).stderr).toContain('AZKV_AUTH must be one of');
    expect(azure.requests).toEqual([]);
  });
});

test('optional=true covers a missing blob, and not a misspelled container', async () => {
  const storage = await forTest(
    serve(({ url }, response) => {
      response
        .writeHead(404, { 'x-ms-error-code': url.startsWith('/states/') ? 'BlobNotFound' : 'ContainerNotFound' })
        .end();
    }),
  );
  const box = sandbox({ env: { AZURE_STORAGE_SERVICE_ENDPOINT: storage.url, AZURE_STORAGE_ACCESS_KEY: 'a2V5' } });
  const get = (container) =>
    box.run(['get', `ref+tfstateazurerm://group/account/${container}/a/output.id?optional=true`]);
  expect(await get('states')).toMatchObject({ status: 0, stdout: '' });
  expect(await get('typo')).toMatchObject({ status: 1, stderr: expect.stringContaining('has no container typo') });
});

describe('writing Key Vault', () => {
  const sanitize = (box, input, to = '{namespace}/{name}') =>
    box.run(['sanitize', '--to', `azurekeyvault://my-vault/${to}`], { input });

  test('Secrets whose names would run together get an entry each', async () => {
    const { azure, box } = await setUp();
    const input = stream([
      secretYaml('b-c', { k: '1' }, 'a'),
      secretYaml('c', { k: '2' }, 'a-b'),
      secretYaml('b.c', { k: '3' }, 'a'),
    ]);
    const { stdout } = await sanitize(box, input, '{namespace}-{name}');
    expect(azure.secrets.size).toBe(3);
    expect(load(stdout)[0].data.k).toMatch(/^ref\+azurekeyvault:\/\/my-vault\/a-b-c\/[\da-f]{32}\?encode=base64#\/k$/);
    expect(secretsIn((await box.ok(['hydrate'], { input: stdout })).stdout)).toEqual(secretsIn(input));
  });

  test("a new version keeps the last one's tags, and values that are not text", async () => {
    const { azure, box } = await setUp();
    azure.add('my-vault/prod--db', 'port: 5432\nhosts: [a]', { tags: { team: 'data' }, contentType: 'text/yaml' });
    await sanitize(box, secretYaml('db', { password: 'hunter2' }));
    expect(azure.secrets.get('my-vault/prod--db').at(-1)).toMatchObject({
      value: '{"port":5432,"hosts":["a"],"password":"hunter2"}',
      tags: { team: 'data' },
      contentType: 'text/yaml',
    });
  });

  test('tags in --to are added to each version that is written, and to no reference', async () => {
    const { azure, box } = await setUp();
    const tags = () => azure.secrets.get('my-vault/db').at(-1).tags;
    const { stdout } = await sanitize(box, secretYaml('db', { a: '1' }), '{name}?tag_env=dev&tag_team=data');
    expect(stdout).not.toContain('tag_');
    await sanitize(box, secretYaml('db', { b: '2' }), '{name}?tag_env=prod');
    expect(tags()).toEqual({ 'managed-by': 'kubectl-secretref', env: 'prod', team: 'data' });

    const tooMany = Array.from({ length: 13 }, (_, index) => `tag_${index}=x`).join('&');
    expect((await sanitize(box, secretYaml('db', { c: '3' }), `{name}?${tooMany}`)).stderr).toContain('allows 15');
    expect(writes(azure)).toHaveLength(2);
  });

  test("another writer's version is found on any page of the versions", async () => {
    const { azure, box } = await setUp();
    for (let count = 0; count < 60; count++) azure.add('my-vault/prod--db', '{}');
    azure.on(/^PUT/, () => azure.add('my-vault/prod--db', '{"theirs":"1"}', { version: 'f'.repeat(32) }));
    await sanitize(box, secretYaml('db', { ours: '2' }));
    expect(azure.latest('my-vault/prod--db')).toEqual({ theirs: '1', ours: '2' });
  });

  test('an entry over 25 KiB, soft-deleted or disabled stops the run before any write', async () => {
    const { azure, box } = await setUp();
    const sized = (bytes) => secretYaml('big', { k: 'x'.repeat(bytes - '{"k":""}'.length) });
    azure.deleted.add('my-vault/prod--gone');
    azure.add('my-vault/prod--off', '{}', { enabled: false });
    const { stderr } = await sanitize(
      box,
      stream([sized(25_601), ...['small', 'gone', 'off'].map((name) => secretYaml(name, { a: 'b' }))]),
    );
    for (const text of ['the limit is 25,600 bytes', 'az keyvault secret recover', 'is disabled'])
      expect(stderr).toContain(text);
    expect(writes(azure)).toEqual([]);
    expect((await sanitize(box, sized(25_600))).status).toBe(0);

    azure.denied.add('getDeleted');
    expect((await sanitize(box, secretYaml('gone', { a: 'b' }))).stderr).toContain('az keyvault secret recover');
  });

  test('without the right to list it writes, and says what it cannot notice', async () => {
    const { azure, box } = await setUp();
    azure.denied.add('list');
    const { status, stderr } = await sanitize(box, secretYaml('db', { a: 'b' }));
    expect([status, writes(azure).length]).toEqual([0, 1]);
    expect(stderr).toContain('goes unnoticed');
  });

  test.each(['a/b', 'a_{name}', `db/${'a'.repeat(32)}`])('--to my-vault/%s is refused', async (to) => {
    const { azure, box } = await setUp();
    expect(await sanitize(box, secretYaml('db', { a: 'b' }), to)).toMatchObject({
      stdout: '',
      stderr: expect.stringMatching(/version|letters/),
    });
    expect(azure.requests).toEqual([]);
  });
});
