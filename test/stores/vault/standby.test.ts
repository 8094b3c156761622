import { expect, test } from 'vitest';
import { forTest } from '../../support/cloud-fakes.js';
import { fakeVault } from '../../support/fake-vault.js';
import { load, secretYaml } from '../../support/manifests.js';
import { sandbox } from '../../support/sandbox.js';

const PERFORMANCE_STANDBY = { ha_enabled: true, is_self: false, performance_standby: true };
const FORWARDING_IS_OFF = [400, { errors: ['forwarding via header X-Vault-Forward disabled in configuration'] }];

/**
 * A cluster whose active node holds `{pw: 'new', theirs: 't'}`, while its standby still has `stale`, or nothing.
 * `isStale(n)` says whether the standby answers the nth read of the secret from that copy.
 */
async function setUp(mount, { stale, isStale = () => false, node = PERFORMANCE_STANDBY, forwards = true }) {
  const [active, standby] = [await forTest(fakeVault()), await forTest(fakeVault())];
  if (stale) for (const vault of [active, standby]) vault.put(`${mount}/db`, stale);
  active.put(`${mount}/db`, { pw: 'new', theirs: 't' });
  let reads = 0;
  active.intercept = (call) => {
    if (call.path === 'sys/leader') return [200, { ...node, leader_address: 'https://active.test:8200' }];
    if (call.headers['x-vault-forward']) return forwards ? undefined : FORWARDING_IS_OFF;
    const readsSecret = call.method === 'GET' && /^kv1?(\/data)?\/db$/.test(call.path);
    return readsSecret && isStale(reads++) ? standby.answer(call) : undefined;
  };
  const box = sandbox({ env: active.env });
  const sanitize = (values = { ours: 'o' }, ...flags) =>
    box.run(['sanitize', '--to', `vault://${mount}/{name}`, ...flags], { input: secretYaml('db', values) });
  return { active, sanitize };
}

test.each([
  ['kv', 'the first read', [0], { pw: 'old' }],
  ['kv', 'the first two reads, which find nothing', [0, 1], undefined],
  ['kv', 'the read after the write', [1, 2], { pw: 'old' }],
  ['kv', 'every other read', [0, 2, 4], { pw: 'old' }],
  ['kv1', 'the first two reads', [0, 1], { pw: 'old' }],
  ['kv1', 'the first two reads, which find nothing', [0, 1], undefined],
  ['kv1', 'the read after the write', [1, 2], { pw: 'old' }],
])('%s loses nothing to a standby that is behind at %s', async (mount, _step, staleReads, stale) => {
  const { active, sanitize } = await setUp(mount, { stale, isStale: (n) => staleReads.includes(n) });
  const { stdout, status } = await sanitize();
  expect(status).toBe(0);
  expect(active.get(`${mount}/db`)).toEqual({ pw: 'new', theirs: 't', ours: 'o' });
  expect(active.counts().writes).toBeLessThanOrEqual(staleReads.length + 1);
  const pin = mount === 'kv' ? `&version=${active.versions('kv/db').at(-1).version}` : '';
  expect(load(stdout)[0].data.ours).toBe(`ref+vault://${mount}/db?encode=base64${pin}#/ours`);
});

test.each(['kv', 'kv1'])('%s takes a value that only the standby still has for a change', async (mount) => {
  const { active, sanitize } = await setUp(mount, { stale: { pw: 'old' }, isStale: (n) => n === 0 });
  expect((await sanitize({ pw: 'old' }, '--overwrite')).status).toBe(0);
  expect(active.get(`${mount}/db`)).toEqual({ pw: 'old', theirs: 't' });
});

test.each([
  ['a performance standby that may not forward', PERFORMANCE_STANDBY],
  ['a standby of OpenBao', { ha_enabled: true }],
])('kv v1 is not written through %s', async (_name, node) => {
  const { active, sanitize } = await setUp('kv1', { stale: { pw: 'old' }, isStale: () => true, node, forwards: false });
  const result = await sanitize();
  expect(result).toMatchObject({ status: 1, stdout: '' });
  expect(result.stderr).toContain('set VAULT_ADDR to the active node (https://active.test:8200), or write to kv v2');
  expect(active.counts().writes).toBe(0);
});

test.each([
  ['the active node of Vault', { ha_enabled: true, is_self: true, performance_standby: false }],
  ['a standby that forwards everything', { ha_enabled: true, is_self: false, performance_standby: false }],
  ['the active node of OpenBao', { ha_enabled: true, is_self: true }],
])('kv v1 is written through %s', async (_name, node) => {
  const { active, sanitize } = await setUp('kv1', { node, forwards: false });
  expect((await sanitize()).status).toBe(0);
  expect(active.get('kv1/db')).toEqual({ pw: 'new', theirs: 't', ours: 'o' });
});
