import { generateKeyPairSync, sign } from 'node:crypto';
import { rootCertificates } from 'node:tls';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { countCalls, LOOK_UP } from '../support/fake-vault.js';
import { faultProxy } from '../support/fault-proxy.js';
import { load, secretsIn, secretYaml, stream, stringSecretYaml } from '../support/manifests.js';
import { BAO, startDevServer, VAULT } from '../support/openbao.js';
import { sandbox, succeeded } from '../support/sandbox.js';
import { sendJson, serve } from '../support/servers.js';
import { AWKWARD_VALUES, storeContract } from '../support/store-contract.js';
import { tool } from '../support/tools.js';

const range = (length) => Array.from({ length }, (_, n) => n);
const WRITER = ['read', 'create', 'update'];

const PRODUCTS = [
  { product: 'OpenBao', program: BAO, scheme: 'openbao', command: 'bao', hasNamespaces: true, tooManyKeys: 600 },
  // Only Vault's Enterprise edition has namespaces.
  { product: 'Vault', program: VAULT, scheme: 'vault', command: 'vault', hasNamespaces: false, tooManyKeys: 10_100 },
];

for (const product of PRODUCTS) describe.skipIf(!product.program)(product.product, () => testProduct(product));

function testProduct({ program, scheme, command, hasNamespaces, tooManyKeys }) {
  let server = null;
  beforeAll(async () => {
    server = await startDevServer(program);
    await server.mount('team/a', 2);
  });
  afterAll(() => server?.stop());

  const put = (path, data) => server.api('POST', `secret/data/${path}`, { data });
  const stored = async (path) => (await server.api('GET', `secret/data/${path}`)).data.data;

  function setUp(env = {}) {
    const box = sandbox({ env: { ...server.env, ...env } });
    return {
      box,
      /** The value, or else the error. */
      get: (text) => box.run(['get', text]).then(({ stdout, stderr }) => stdout.trim() || stderr),
      sanitize: (to, values, ...flags) =>
        box.ok(['sanitize', '--to', to, ...flags], { input: secretYaml('db', values) }),
      hydrate: async (input) => secretsIn((await box.ok(['hydrate'], { input })).stdout),
    };
  }

  async function startProxy() {
    const proxy = await faultProxy(server.url);
    onTestFinished(proxy.stop);
    return proxy;
  }

  for (const [name, base, versioned] of [
    ['kv v2', 'vault://secret', true],
    ['kv v1', 'openbao://kv1', false],
  ]) {
    storeContract(name, {
      env: () => server.env,
      to: (unique, layout) => `${base}/${unique}${layout === 'single' ? '' : '/{namespace}/{name}'}`,
      versioned,
    });
  }

  describe('logins', () => {
    let policies = null;
    beforeAll(async () => {
      await put('login', { key: 'welcome' });
      policies = [await server.policy({ 'secret/data/*': ['read'] })];
      for (const type of ['approle', 'userpass']) await server.api('POST', `sys/auth/${type}`, { type });
    });

    test('with a single-use AppRole secret, 200 entries cost one login, one look-up and 200 reads', async () => {
      await server.api('POST', 'auth/approle/role/ci', { policies, secret_id_num_uses: 1 });
      await Promise.all(range(200).map((n) => put(`many/${n}`, { key: `v${n}` })));
      const proxy = await startProxy();
      const { hydrate, get } = setUp({
        VAULT_ADDR: proxy.url,
        VAULT_AUTH_METHOD: 'approle',
        VAULT_ROLE_ID: (await server.api('GET', 'auth/approle/role/ci/role-id')).data.role_id,
        VAULT_SECRET_ID: (await server.api('POST', 'auth/approle/role/ci/secret-id')).data.secret_id,
      });
      const secrets = (value) => stream(range(200).map((n) => stringSecretYaml(`s${n}`, { key: value(n) })));
      expect(await hydrate(secrets((n) => `ref+vault://secret/many/${n}#/key`))).toEqual(
        secretsIn(secrets((n) => `v${n}`)),
      );
      const calls = proxy.requests.map(({ method, url }) => ({ method, path: url.slice('/v1/'.length) }));
      expect(countCalls(calls)).toEqual({ logins: 1, lookUps: 1, reads: 200, writes: 0 });
      expect(await get('ref+vault://secret/login#/key')).toContain('refused the approle login');
    });

    test('userpass', async () => {
      await server.api('POST', 'auth/userpass/users/me', { password: 'pä"ss ', policies });
      const { get } = setUp({ VAULT_TOKEN: undefined, RIGHT: 'pä"ss ', WRONG: 'other' });
      const reference = (name) =>
        `ref+openbao://secret/login?auth_method=userpass&username=me&password_env=${name}#/key`;
      expect(await get(reference('RIGHT'))).toBe('welcome');
      expect(await get(reference('WRONG'))).toContain('refused the userpass login');
    });

    test('kubernetes, with a stand-in for the token review', async () => {
      const account = 'system:serviceaccount:prod:app';
      const cluster = await serve((_request, response) =>
        sendJson(response, 201, { status: { authenticated: true, user: { username: account, uid: 'u1' } } }),
      );
      onTestFinished(cluster.stop);
      await server.api('POST', 'sys/auth/kubernetes', { type: 'kubernetes' });
      await server.api('POST', 'auth/kubernetes/config', {
        kubernetes_host: cluster.url,
        kubernetes_ca_cert: rootCertificates[0],
        disable_local_ca_jwt: true,
      });
      const bounds = { bound_service_account_names: 'app', bound_service_account_namespaces: 'prod' };
      await server.api('POST', 'auth/kubernetes/role/app', { ...bounds, policies });

      const claims = {
        sub: account,
        'kubernetes.io': { namespace: 'prod', serviceaccount: { name: 'app', uid: 'u1' } },
      };
      const signed = [{ alg: 'RS256' }, claims].map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'));
      const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
      const signature = sign('sha256', Buffer.from(signed.join('.')), privateKey).toString('base64url');
      const { box, get } = setUp({ VAULT_TOKEN: undefined, VAULT_KUBERNETES_JWT_TOKEN_PATH: 'jwt' });
      box.write('jwt', [...signed, signature].join('.'));
      expect(await get('ref+vault://secret/login?auth_method=kubernetes&role_id=app#/key')).toBe('welcome');
    });

    test('a bad token, a missing right, a missing secret and a missing mount each have their message', async () => {
      expect(await setUp({ VAULT_TOKEN: 'bad' }).get('ref+vault://secret/login#/key')).toContain('refused the token');
      const { get } = setUp({ VAULT_TOKEN: await server.token({ 'secret/data/mine/*': ['read'] }) });
      expect(await get('ref+vault://secret/login#/key')).toContain('needs "read" on secret/data/login');
      expect(await get('ref+vault://secret/mine/none#/key')).toContain('has no secret secret/mine/none');
      expect(await get('ref+vault://kv1/a#/key')).toContain('denied access to kv1/a');
      expect(await setUp().get('ref+vault://typo/a?optional=true#/key')).toContain('has no mount for typo/a');
    });
  });

  test.runIf(hasNamespaces)('a namespace in --to is carried into the references', async () => {
    await server.api('POST', 'sys/namespaces/blue', {});
    await server.mount('kv', 2, { 'x-vault-namespace': 'blue' });
    const { get, sanitize } = setUp();
    const { key } = load((await sanitize('vault://kv/{name}?namespace=blue', { key: 'inside' })).stdout)[0].data;
    expect(key).toContain('namespace=blue');
    expect(await get(`${key} ref+vault://blue/kv/db#/key`)).toBe(`${btoa('inside')} inside`);
    expect(await setUp({ VAULT_NAMESPACE: 'blue' }).get('ref+vault://kv/db#/key')).toBe('inside');
    expect(await get('ref+vault://kv/db?namespace=red&optional=true#/key')).toContain('no such namespace');
  });

  test("with flux-repo's path and rights, its references resolve and its document gains keys", async () => {
    const theirs = { '': { old: { key: 'no namespace' } }, prod: { db: { user: 'admin' } } };
    await put('flux', theirs);
    const { get, sanitize } = setUp({ VAULT_TOKEN: await server.token({ 'secret/data/flux*': WRITER }) });
    expect(await get('ref+vault://secret/data/flux?version=1#//old/key')).toBe('no namespace');
    const { stdout, stderr } = await sanitize('vault://secret/data/flux', { password: 'hunter2' });
    expect(await stored('flux')).toEqual({ ...theirs, prod: { db: { user: 'admin', password: 'hunter2' } } });
    expect(await get(load(stdout)[0].data.password)).toBe(btoa('hunter2'));
    expect(stderr).toContain('cannot read references with "data/"');
    await sanitize('vault://secret/data/flux-new', { a: 'b' });
    expect(await stored('flux-new')).toEqual({ prod: { db: { a: 'b' } } });
  });

  describe.each(['root', 'narrow'])('when a gateway blocks mount look-ups, a %s token', (rights) => {
    test.each([
      ['secret/R/{name}', 'secret/data/R/db'],
      ['secret/data/R-typed/{name}', 'secret/data/R-typed/db'],
      ['secret/metadata/R/{name}', 'secret/data/metadata/R/db'],
      ['team/a/R/{name}', 'team/a/data/R/db'],
      ['kv1/R/{name}', 'kv1/R/db'],
      ['kv1/R/config/{name}', 'kv1/R/config/db'],
    ])('writes and reads %s', async (...paths) => {
      const [to, apiPath] = paths.map((path) => path.replace('R', rights));
      const proxy = await startProxy();
      proxy.fault = ({ url }) => (url.includes(LOOK_UP) ? 403 : undefined);
      const token = rights === 'narrow' ? { VAULT_TOKEN: await server.token({ [apiPath]: WRITER }) } : {};
      const { sanitize, hydrate } = setUp({ VAULT_ADDR: proxy.url, ...token });
      const { stdout } = await sanitize(`vault://${to}`, { key: 'found' });
      expect(String((await hydrate(stdout)).db.key)).toBe('found');
      const { data } = await server.api('GET', apiPath);
      expect(to.startsWith('kv1') ? data : data.data).toEqual({ key: 'found' });
    });
  });

  describe('history', () => {
    test('a deleted latest version takes a write, with cas_required too, and the warning is true', async () => {
      await put('deleted/db', { old: 'kept in version 1' });
      await server.api('POST', 'secret/metadata/deleted/db', { cas_required: true });
      await server.api('DELETE', 'secret/data/deleted/db');
      const { box, get, sanitize } = setUp();
      const { stderr } = await sanitize(`${scheme}://secret/deleted/{name}`, { key: 'new' });
      expect(stderr).toContain('the next holds only the keys written now');
      const [, advice] = stderr.match(`"${command} (kv undelete .*)"`);
      succeeded(await box.exec(program, advice.split(' ')));
      expect(await get(`ref+${scheme}://secret/deleted/db?version=1#/old`)).toBe('kept in version 1');
      await server.api('POST', 'secret/destroy/deleted/db', { versions: [1] });
      expect(await get(`ref+${scheme}://secret/deleted/db?version=1#/old`)).toContain('has destroyed version 1');
    });

    test.each([
      ['the default', 0, 0, 10],
      ["the secret's limit", 0, 3, 3],
      ["the mount's larger limit", 12, 3, 12],
    ])('the warning comes with the first write that %s makes erase a version', async (_name, shared, own, kept) => {
      const mount = `history${kept}`;
      await server.mount(mount, 2);
      await server.api('POST', `${mount}/config`, { max_versions: shared });
      await server.api('POST', `${mount}/metadata/db`, { max_versions: own });
      for (const _ of range(kept - 1)) await server.api('POST', `${mount}/data/db`, { data: { key: 'first' } });
      const { get, sanitize } = setUp();
      const first = `ref+vault://${mount}/db?version=1#/key`;
      expect((await sanitize(`vault://${mount}/{name}`, { a: 'a' })).stderr).not.toContain('erases');
      expect(await get(first)).toBe('first');
      expect((await sanitize(`vault://${mount}/{name}`, { b: 'b' })).stderr).toContain('erases version 1;');
      expect(await get(first)).toContain('has no version 1');
    });

    test('a token that may not read the limits is warned by the default', async () => {
      for (const _ of range(10)) await put('blind/db', { key: 'v' });
      const { sanitize } = setUp({ VAULT_TOKEN: await server.token({ 'secret/data/blind/*': WRITER }) });
      expect((await sanitize('vault://secret/blind/{name}', { a: 'a' })).stderr).toContain(
        'probably keeps 10 versions',
      );
    });

    test('a version that will expire is a warning', async () => {
      await server.api('POST', 'secret/metadata/expiring/db', { delete_version_after: '48h' });
      expect((await setUp().sanitize('vault://secret/expiring/{name}', { a: 'a' })).stderr).toContain(
        'delete_version_after',
      );
    });
  });

  test('listing needs only list and read, and leaves deleted secrets out', async () => {
    for (const name of ['db', 'api', 'eu/deeper', 'gone']) await put(`listed/${name}`, { name });
    await server.api('DELETE', 'secret/data/listed/gone');
    const token = await server.token({ 'secret/metadata/listed/*': ['list'], 'secret/data/listed/*': ['read'] });
    const input = 'apiVersion: example.com/v1\nkind: App\nmetadata:\n  name: a\nspec: ref+vault://secret/listed/#/*\n';
    const { stdout } = await setUp({ VAULT_TOKEN: token }).box.ok(['hydrate'], { input });
    expect(load(stdout)[0].spec).toEqual({ db: { name: 'db' }, api: { name: 'api' } });
  });

  test('kv v1 gives back large integers exactly, also after a merge', async () => {
    await server.api('POST', 'kv1/numbers/db', '{"big": 12345678901234567890123, "price": 1.10}');
    const { get, sanitize } = setUp();
    await sanitize('vault://kv1/numbers/{name}', { a: 'b' });
    expect(await get('ref+vault://kv1/numbers/db#/big ref+vault://kv1/numbers/db/price')).toBe(
      '12345678901234567890123 1.10',
    );
  });

  test('an engine that is not kv is read, and never written', async () => {
    await server.api('POST', 'cubbyhole/db', { key: 'mine' });
    const { box, get } = setUp();
    expect(await get('ref+vault://cubbyhole/db#/key')).toBe('mine');
    const result = await box.run(['sanitize', '--to', 'vault://cubbyhole/{name}'], {
      input: secretYaml('db', { a: 'b' }),
    });
    expect(result.stderr).toContain('not a kv engine');
    expect((await server.api('GET', 'cubbyhole/db')).data).toEqual({ key: 'mine' });
  });

  test("a document with more keys than the server's listener takes names the way out", async () => {
    const input = secretYaml('db', Object.fromEntries(range(tooManyKeys).map((n) => [`k${n}`, 'v'])));
    const result = await setUp().box.run(['sanitize', '--to', 'vault://secret/wide'], { input });
    expect(result).toMatchObject({ status: 1, stdout: '' });
    expect(result.stderr).toMatch(/too large .* an entry per Secret/);
  });

  test('a rate limit quota slows a run down and does not end it', async () => {
    await server.mount('limited', 1);
    await Promise.all(range(60).map((n) => server.api('POST', `limited/${n}`, { key: `v${n}` })));
    await server.api('POST', 'sys/quotas/rate-limit/limited', { path: 'limited/', rate: 10 });
    const secret = (value) => stringSecretYaml('s', Object.fromEntries(range(60).map((n) => [`k${n}`, value(n)])));
    const input = secret((n) => `ref+vault://limited/${n}#/key`);
    const { stdout, stderr } = await setUp().box.ok(['hydrate', '-v'], { input });
    expect(secretsIn(stdout)).toEqual(secretsIn(secret((n) => `v${n}`)));
    expect(stderr).toContain('(attempt 2)');
  });

  test('eight machines that sanitize to one entry at once lose no value', async () => {
    const inputs = range(8).map((n) => secretYaml(`s${n}`, { key: `v${n}` }));
    const runs = inputs.map((input) => setUp().box.ok(['sanitize', '--to', 'vault://secret/crowd'], { input }));
    const sanitized = (await Promise.all(runs)).map(({ stdout }) => stdout);
    expect(await setUp().hydrate(stream(sanitized))).toEqual(secretsIn(stream(inputs)));
    expect(Object.keys((await stored('crowd')).prod)).toHaveLength(8);
  });

  test
    .skipIf(!tool('vals'))
    .each([
      'vault://secret/vals/{namespace}/{name}',
      'vault://secret/vals-all',
      'vault://team/a/vals/{name}',
      'vault://kv1/vals/{name}',
      'openbao://secret/vals-bao/{name}',
    ])('vals reads the references written to %s', async (to) => {
    const { box, sanitize } = setUp();
    box.write('sanitized.yaml', (await sanitize(to, AWKWARD_VALUES)).stdout);
    const { stdout } = succeeded(await box.exec(tool('vals'), ['eval', '-f', 'sanitized.yaml']));
    expect(secretsIn(stdout)).toEqual(secretsIn(secretYaml('db', AWKWARD_VALUES)));
  });
}
