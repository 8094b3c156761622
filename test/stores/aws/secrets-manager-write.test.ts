import { afterAll, expect, test } from 'vitest';
import { barrier } from '../../support/cloud-fakes.js';
import { startFakeSecretsManager } from '../../support/fake-secrets-manager.js';
import { load, secretsIn, secretYaml } from '../../support/manifests.js';
import { PROGRAM } from '../../support/sandbox.js';
import { storeContract } from '../../support/store-contract.js';
import { DENIED, failed, fixture, sanitizeEightAtOnce, withFake } from './support.js';

const shared = await startFakeSecretsManager();
afterAll(() => shared.stop());

storeContract('a fake Secrets Manager', {
  env: () => shared.env,
  to: (unique, layout) => `awssecrets://${unique}${layout === 'single' ? '' : '/{namespace}/{name}'}`,
  versioned: true,
  endpointVariable: 'AWS_ENDPOINT_URL',
});

const TO = 'awssecrets://{name}';
const stored = (fake) => JSON.parse(fake.current('db'));

test.each([
  ['is new', () => {}],
  ['has no value yet', (fake) => fake.createEmpty('all')],
  ['has a value', (fake) => fake.put('all', '{}')],
])('eight writers that all read a secret that %s lose nothing', async (_state, prepare) => {
  const { fake } = await withFake();
  prepare(fake);
  const allHaveRead = barrier(8);
  fake.intercept = ({ operation }) => (/^(?:Put|Create)/.test(operation) ? allHaveRead() : undefined);
  await sanitizeEightAtOnce(fake.env, 'awssecrets://all');

  // Not even for a moment: each version holds the one before it.
  const sizes = [...fake.secrets.get('all').versions.values()].map(
    (text) => Object.keys(JSON.parse(text).prod ?? {}).length,
  );
  expect(sizes.filter(Boolean)).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
});

test('version ids are derived as every other release derives them', async () => {
  const { fake, box } = await withFake();
  const { arn, version, successor } = JSON.parse(fixture('version-ids.json'));
  fake.put('db', '{}', version);
  fake.secrets.get('db').arn = arn;
  expect(load((await box.sanitize(TO, { a: 'b' })).stdout)[0].data.a).toBe(
    `ref+awssecrets://db?encode=base64&version_id=${successor}#/a`,
  );
});

function writeJustBeforeUs(fake, text) {
  fake.intercept = ({ operation }) => {
    if (operation !== 'PutSecretValue') return;
    fake.intercept = () => {};
    fake.put('db', text);
  };
}

test("another tool's write just before ours is put back", async () => {
  const { fake, box } = await withFake();
  fake.put('db', '{"rotated":"old"}');
  writeJustBeforeUs(fake, '{"rotated":"new","added":"theirs"}');
  await box.sanitize(TO, { ours: 'mine' });
  expect(stored(fake)).toEqual({ rotated: 'new', added: 'theirs', ours: 'mine' });
});

test('another tool that takes our key just before us keeps it', async () => {
  const { fake, box } = await withFake();
  fake.put('db', '{}');
  writeJustBeforeUs(fake, '{"password":"theirs"}');
  expect(failed(await box.trySanitize(TO, { password: 'mine' }))).toContain('--overwrite');
  expect(stored(fake)).toEqual({ password: 'theirs' });
});

test('an ARN whose name has a plus sign is written with an escape, and read again', async () => {
  const { fake, box } = await withFake();
  fake.put('a+b', '{}');
  const { arn } = fake.secrets.get('a+b');
  const { stdout } = await box.sanitize(`awssecrets://${arn}`, { password: 'hunter2' }, '--no-pin');
  expect(load(stdout)[0].data.password).toBe(
    `ref+awssecrets://${arn.replace('+', '%2B')}?encode=base64#/prod/db/password`,
  );
  const pinned = await box.ok(['pin'], { input: stdout });
  expect(String(secretsIn((await box.ok(['hydrate'], { input: pinned.stdout })).stdout).db.password)).toBe('hunter2');
});

test('awssec, which vals cannot read, is never written', async () => {
  const { box } = await withFake();
  expect((await box.sanitize('awssec://db', { a: 'b' })).stdout).toContain('ref+awssecrets://db?');
});

test('a secret that was rolled back takes the same or another value again', async () => {
  const { fake, box } = await withFake();
  const first = fake.put('db', '{}');
  for (const password of ['one', 'one', 'two']) {
    fake.moveCurrent('db', first);
    await box.sanitize(TO, { password });
    expect(stored(fake)).toEqual({ password });
  }
});

test('a write whose answer is lost makes one version', async () => {
  const { fake, box } = await withFake();
  const faults = { CreateSecret: ['lose-answer'], PutSecretValue: ['lose-answer'] };
  fake.intercept = ({ operation }) => faults[operation]?.shift();
  await box.sanitize(TO, { a: '1' });
  await box.sanitize(TO, { b: '2' });
  expect([...fake.secrets.get('db').versions.values()]).toEqual(['{"a":"1"}', '{"a":"1","b":"2"}']);
});

test('a store that dies in mid-write leaves the manifest, and a second run finishes', async () => {
  const { fake, box } = await withFake();
  const manifest = secretYaml('db', { password: 'hunter2' });
  box.write('db.yaml', manifest);
  const args = ['sanitize', '--to', TO, '-f', 'db.yaml', '--in-place'];
  fake.intercept = ({ operation }) => {
    if (operation !== 'CreateSecret') return;
    fake.intercept = () => 'reset';
    return 'lose-answer';
  };
  expect(failed(await box.run(args))).toContain('cannot be reached');
  expect(box.read('db.yaml')).toBe(manifest);

  fake.intercept = () => {};
  await box.ok(args);
  expect(box.read('db.yaml')).toContain('ref+awssecrets://db?encode=base64&version_id=');
  expect(fake.secrets.get('db').versions.size).toBe(1);
});

test('killed at any call, sanitize loses nothing and a second run finishes', async () => {
  const { fake, box } = await withFake();
  const manifest = secretYaml('db', { password: 'hunter2' });
  const args = ['sanitize', '--to', TO, '-f', 'db.yaml', '--in-place'];
  let kills = 0;
  for (; ; kills++) {
    fake.put('db', '{"kept":"yes"}');
    box.write('db.yaml', manifest);
    const { child, done } = box.start(process.execPath, [PROGRAM, ...args]);
    let callsLeft = kills;
    fake.intercept = () => void (callsLeft-- === 0 && child.kill('SIGKILL'));
    if ((await done).signal === null) break;
    expect(box.read('db.yaml')).toBe(manifest);
    await box.ok(args);
    expect(stored(fake)).toEqual({ kept: 'yes', password: 'hunter2' });
    expect(secretsIn((await box.ok(['hydrate', '-f', 'db.yaml'])).stdout)).toEqual(secretsIn(manifest));
  }
  // The read, the write and the read-back, at least.
  expect(kills).toBeGreaterThanOrEqual(3);
});

test('Get and Put suffice for a secret that exists, even without a value', async () => {
  const { fake, box } = await withFake();
  fake.intercept = ({ operation, input }) =>
    /^(?:Get|Put)/.test(operation) && !input.VersionStage ? undefined : DENIED;
  expect(failed(await box.trySanitize(TO, { a: '1' }))).toContain('secretsmanager:CreateSecret');
  fake.createEmpty('db');
  await box.sanitize(TO, { a: '1' });
  await box.sanitize(TO, { b: '2' });
  expect(stored(fake)).toEqual({ a: '1', b: '2' });
});

test("merging into flux-repo's document keeps all that was in it", async () => {
  const { fake, box } = await withFake();
  fake.put('flux', fixture('flux-repo-document.yaml'));
  await box.sanitize('awssecrets://flux', { password: 'hunter2' });
  expect(
    await box.values({
      token: 'awssecrets://flux#//global/token',
      blob: 'awssecrets://flux?encode=base64#/prod/legacy/blob',
      certificate: 'awssecrets://flux#/prod/legacy/certificate',
      port: 'awssecrets://flux#/prod/legacy/port',
      ratio: 'awssecrets://flux#/prod/legacy/ratio',
      password: 'awssecrets://flux#/prod/db/password',
    }),
  ).toEqual({
    token: 'no-namespace',
    blob: 'AP/+gA==',
    certificate: 'line one\nline two\n',
    port: '0123',
    ratio: '1.10',
    password: 'hunter2',
  });
});

test.each([
  ['a value that is too large', TO, '65,536', 'x'.repeat(65_530)],
  ['a secret scheduled for deletion', 'awssecrets://deleted', 'restore-secret'],
  ['a meta map', 'awssecrets://map', 'map/meta'],
  ['a version', 'awssecrets://db?version_id=1', 'version'],
  ['a profile that does not exist', `${TO}?profile=prdo`, 'profile'],
])('nothing is written for %s', async (_what, to, advice, password = 'hunter2') => {
  const { fake, box } = await withFake();
  fake.createEmpty('deleted').deleted = true;
  fake.put('map/meta', 'github.com/helmfile/vals: []');
  expect(failed(await box.trySanitize(to, { password }))).toContain(advice);
  expect(fake.calls.filter(({ operation }) => !operation.includes('Get'))).toEqual([]);
});
