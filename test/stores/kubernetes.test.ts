import { statSync } from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { stringify } from 'yaml';
import { openClusterClient } from '../../src/stores/kubernetes/client.js';
import { loadClusterContext } from '../../src/stores/kubernetes/kubeconfig.js';
import { readKubernetesObject } from '../../src/stores/kubernetes/store.js';
import { expandObject, forTest, hydrateValues, problemOf } from '../support/cloud-fakes.js';
import { fakeKubernetes, KUBE_TOKEN } from '../support/fake-kubernetes.js';
import { fakeOidcIssuer } from '../support/fake-oidc.js';
import { secretsIn, stringSecretYaml } from '../support/manifests.js';
import { sandbox } from '../support/sandbox.js';
import { selfSigned } from '../support/self-signed.js';
import { sendJson, serve } from '../support/servers.js';

const BINARY = Buffer.from([0, 255, 10]);
const PASSWORD = 'ref+k8s://v1/Secret/prod/db/password';

async function setUp(settings = {}) {
  const cluster = await fakeKubernetes({
    'Secret/prod/db': { user: 'a<b', password: '0123' },
    'Secret/prod/keys': { der: BINARY },
    'ConfigMap/prod/app.settings': { 'log.level': 'debug' },
    'ConfigMap/prod/empty': {},
  });
  const box = sandbox();
  box.write(box.env.KUBECONFIG, cluster.kubeconfig(settings));
  return { cluster, box };
}

test('every form, with one fetch for each object, through throttling', async () => {
  const { cluster, box } = await setUp();
  cluster.on(/db/, (response) => sendJson(response, 429, {}, { 'retry-after': '0' }));
  const { values } = await hydrateValues(box, {
    key: PASSWORD,
    fragment: 'ref+k8s://v1/Secret/prod/db#/user',
    whole: 'ref+k8s://v1/Secret/prod/db',
    config: 'ref+k8s://v1/ConfigMap/prod/app.settings/log.level',
    empty: 'ref+k8s://v1/ConfigMap/prod/empty',
  });
  expect(values).toEqual({
    key: '0123',
    fragment: 'a<b',
    whole: '{"password":"0123","user":"a\\u003cb"}',
    config: 'debug',
    empty: '{}',
  });
  expect(cluster.requests).toHaveLength(4);
  expect((await expandObject(box, 'ref+k8s://v1/Secret/prod/db#/*')).values).toEqual({ user: 'a<b', password: '0123' });
  const { stdout } = await box.ok(['hydrate'], {
    input: stringSecretYaml('app', { der: 'ref+k8s://v1/Secret/prod/keys/der' }),
  });
  expect(secretsIn(stdout).app.der).toEqual(BINARY);
});

test('not-found, forbidden and malformed are told apart', async () => {
  const { cluster, box } = await setUp();
  const result = await hydrateValues(box, {
    object: 'ref+k8s://v1/Secret/prod/absent/a',
    key: 'ref+k8s://v1/Secret/prod/db/absent',
    forbidden: 'ref+k8s://v1/Secret/kube-system/db/a?optional=true',
    kind: 'ref+k8s://v1/Pod/prod/db/a',
    climbs: 'ref+k8s://v1/Secret/prod/../a',
  });
  expect(problemOf(result, 'object')).toMatch(/not found.*no Secret prod\/absent/);
  expect(problemOf(result, 'key')).toMatch(/not found.*no key absent/);
  expect(problemOf(result, 'forbidden')).toContain('get on secrets in the namespace kube-system');
  for (const key of ['kind', 'climbs']) expect(problemOf(result, key)).toContain('k8s://v1/KIND/NAMESPACE/NAME');
  expect(cluster.requests).toHaveLength(3);
});

test('a client certificate, a token file and an exec plugin each log in, by paths relative to the kubeconfig', async () => {
  const { cluster, box } = await setUp();
  box.write('../home/client.crt', cluster.client.cert);
  box.write('../home/client.key', cluster.client.key);
  box.write('../home/token', `${KUBE_TOKEN}\n`);
  box.write(
    '../home/plugin',
    `#!/bin/sh\necho "$KUBERNETES_EXEC_INFO" >>"$HOME/runs"\necho '{"status": {"token": "${KUBE_TOKEN}"}}'\n`,
    0o755,
  );
  const apiVersion = 'client.authentication.k8s.io/v1';
  for (const user of [
    { 'client-certificate': 'client.crt', 'client-key': 'client.key' },
    { tokenFile: 'token' },
    { exec: { apiVersion, command: './plugin' } },
  ]) {
    box.write(box.env.KUBECONFIG, cluster.kubeconfig({ user }));
    const { values } = await hydrateValues(box, { a: PASSWORD, b: 'ref+k8s://v1/ConfigMap/prod/empty' });
    expect(values).toEqual({ a: '0123', b: '{}' });
  }
  expect(JSON.parse(box.read('../home/runs'))).toMatchObject({ apiVersion, kind: 'ExecCredential' });
});

test.each([
  ['a wrong token', { user: { token: 'private-detail' } }, 'HTTP 401'],
  [
    'a failing plugin',
    { user: { exec: { command: 'sh', args: ['-c', 'echo private-detail >&2; exit 1'] } } },
    'exec plugin',
  ],
  [
    'a foreign CA',
    { 'certificate-authority-data': Buffer.from(selfSigned('other').cert).toString('base64') },
    'SELF_SIGNED_CERT',
  ],
])('%s is explained, and nothing is quoted', async (_, settings, expected) => {
  const { box } = await setUp(settings);
  const { stderr } = await box.run(['get', PASSWORD]);
  expect(stderr).toContain(expected);
  expect(stderr).not.toContain('private-detail');
});

test('KUBECONFIG is a list whose first definitions win, and kubeContext chooses', async () => {
  const { cluster, box } = await setUp();
  const other = await fakeKubernetes({ 'Secret/prod/db': { password: 'staging' } });
  box.write('../second', other.kubeconfig({ name: 'staging' }));
  box.write('../third', other.kubeconfig());
  box.write('../broken', 'users: [{token: private-detail');
  box.env.KUBECONFIG = [box.path('absent'), box.env.KUBECONFIG, box.path('../second'), box.path('../third')].join(':');
  const { values } = await hydrateValues(box, { a: PASSWORD, b: `${PASSWORD}?kubeContext=staging` });
  expect(values).toEqual({ a: '0123', b: 'staging' });
  expect((await box.run(['get', `${PASSWORD}?kubeContext=nope`])).stderr).toContain('no context nope');
  expect((await box.run(['get', PASSWORD], { env: { KUBECONFIG: undefined } })).stderr).toContain('.kube/config');
  const { stderr } = await box.run(['get', PASSWORD], { env: { KUBECONFIG: box.path('../broken') } });
  expect(stderr).toContain('is malformed');
  expect(stderr).not.toContain('private-detail');
  expect(cluster.requests).toHaveLength(1);
});

test('kubeConfigPath causes no request until it is allowed', async () => {
  const { cluster, box } = await setUp();
  box.write('chart/config', cluster.kubeconfig());
  const references = { a: `${PASSWORD}?kubeConfigPath=chart/config` };
  const pattern = /--allow '(.*?)'/.exec((await hydrateValues(box, references)).stderr)[1];
  expect(cluster.requests).toEqual([]);
  expect(
    (await hydrateValues(box, references, ['--allow', pattern], { env: { KUBECONFIG: undefined } })).values,
  ).toEqual({ a: '0123' });
});

test('plain HTTP, as with kubectl proxy, carries no credential', async () => {
  const proxy = await forTest(
    serve((_, response) => sendJson(response, 200, { kind: 'Secret', data: { password: 'aGk=' } })),
  );
  const { box } = await setUp({ server: proxy.url });
  expect((await box.ok(['get', PASSWORD])).stdout).toBe('hi');
  expect(proxy.requests[0].headers).not.toHaveProperty('authorization');
});

test.each(['inCluster', 'inCluster=false'])('%s passes over the kubeconfig', async (query) => {
  const { cluster, box } = await setUp();
  expect((await box.run(['get', `${PASSWORD}?${query}`])).stderr).toContain('KUBERNETES_SERVICE_HOST');
  expect(cluster.requests).toEqual([]);
});

test("in a pod, the service account's token and CA are used", async () => {
  const { cluster, box } = await setUp();
  box.write('var/run/secrets/kubernetes.io/serviceaccount/token', KUBE_TOKEN);
  box.write('var/run/secrets/kubernetes.io/serviceaccount/ca.crt', cluster.cert);
  vi.stubEnv('KUBERNETES_SERVICE_HOST', '127.0.0.1').stubEnv('KUBERNETES_SERVICE_PORT', String(cluster.port));
  onTestFinished(() => vi.unstubAllEnvs());
  const context = { cwd: box.dir, call: (_, attempt) => attempt(), log() {} };
  const pod = await loadClusterContext(new Map([['inCluster', '']]), box.dir, box.dir);
  const { credential: client } = await openClusterClient(pod, context);
  const { value } = await readKubernetesObject(client, { kind: 'Secret', namespace: 'prod', name: 'db' });
  expect(value.get('password')).toBe('0123');
});

test('-v says who we are, and every impersonation header is sent', async () => {
  const impersonation = { as: 'alice', 'as-uid': '7', 'as-groups': ['a', 'b'], 'as-user-extra': { 'x/(y)': ['z'] } };
  const { cluster, box } = await setUp({ user: { token: 'outdated', tokenFile: 'token', ...impersonation } });
  box.write('../home/token', KUBE_TOKEN);
  const { stderr } = await box.ok(['get', '-v', PASSWORD]);
  expect(stderr).toContain('using the context test, with the token file of test, acting as alice');
  expect(stderr).not.toContain(KUBE_TOKEN);
  expect(cluster.requests[0].headers).toMatchObject({
    'impersonate-user': 'alice',
    'impersonate-uid': '7',
    'impersonate-group': 'a, b',
    'impersonate-extra-x%2f%28y%29': 'z',
  });
});

test.each(['header', 'form'])(
  'an expired OIDC token is refreshed once, with the login in the %s, and saved',
  async (loginIn) => {
    const issuer = await fakeOidcIssuer({ loginIn });
    const { cluster, box } = await setUp();
    cluster.on(/db/, (response) => sendJson(response, 200, { kind: 'Secret', data: { password: 'aGk=' } }), 2);
    const before = `# Mine\n${stringify(JSON.parse(cluster.kubeconfig({ user: issuer.user('me', -60) })))}`;
    box.write('../home/oidc', before, 0o600);
    box.env.KUBECONFIG = box.path('../home/oidc');

    const { values } = await hydrateValues(box, { a: PASSWORD, b: `${PASSWORD}?kubeContext=test` });
    expect(values).toEqual({ a: 'hi', b: 'hi' });
    const idToken = cluster.requests[0].headers.authorization.slice('Bearer '.length);
    const after = before
      .replace(/(?<=id-token: ).*/, `"${idToken}"`)
      .replace('private-refresh-1', '"private-refresh-2"');
    expect(box.read(box.env.KUBECONFIG)).toBe(after);
    expect(statSync(box.env.KUBECONFIG).mode & 0o777).toBe(0o600);
    expect(issuer.isUnused('private-refresh-2')).toBe(true);
  },
);

test('an OIDC login that cannot be refreshed sends no request to the cluster', async () => {
  const issuer = await fakeOidcIssuer();
  const { cluster, box } = await setUp({ user: issuer.user('me', -60, { 'refresh-token': 'private-spent' }) });
  const { stderr } = await box.run(['get', '-v', PASSWORD]);
  expect(stderr).toContain('the issuer refuses to renew it (HTTP 400); log in to the cluster again');
  expect(stderr).not.toContain('private');
  expect(cluster.requests).toEqual([]);
});
