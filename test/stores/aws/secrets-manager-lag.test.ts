import { describe, expect, test } from 'vitest';
import { load } from '../../support/manifests.js';
import { DENIED, withFake } from './support.js';

const TO = 'awssecrets://{name}';
const stored = (fake) => JSON.parse(fake.current('db'));

describe.each([
  ['with DescribeSecret', false],
  ['without DescribeSecret', true],
])('%s', (_permission, describeIsDenied) => {
  /** `labelsFor(call, n)` may give the labels that a read sees instead of the real ones. `n` counts from our write. */
  async function setUp(labelsFor) {
    const { fake, box } = await withFake();
    const answer = fake.answer.bind(fake);
    let readsSinceWrite = -1;
    fake.intercept = ({ operation }) => (describeIsDenied && operation === 'DescribeSecret' ? DENIED : undefined);
    fake.answer = (operation, input) => {
      if (operation === 'PutSecretValue') {
        readsSinceWrite = 0;
        return answer(operation, input);
      }
      const secret = fake.secrets.get('db');
      const { stages } = secret;
      const labels = labelsFor({ operation, ...input }, readsSinceWrite < 0 ? -1 : readsSinceWrite++);
      if (labels) secret.stages = new Map(Object.entries(labels));
      try {
        return answer(operation, input);
      } finally {
        secret.stages = stages;
      }
    };
    return { fake, box };
  }
  const showsPrevious = ({ operation, VersionStage }) =>
    operation === 'DescribeSecret' || VersionStage === 'AWSPREVIOUS';

  test.each([
    ['as before the write', { AWSCURRENT: 'v3', AWSPREVIOUS: 'v2' }],
    ['as before the write before it', { AWSCURRENT: 'v2', AWSPREVIOUS: 'v1' }],
  ])('AWSPREVIOUS answered %s brings back no old value', async (_moment, labels) => {
    const lagging = [labels];
    const { fake, box } = await setUp((call, n) => n >= 0 && showsPrevious(call) && lagging.shift());
    for (const [version, pw] of Object.entries({ v1: 'oldest', v2: 'old', v3: 'new' })) {
      fake.put('db', JSON.stringify({ pw }), version);
    }
    await box.sanitize(TO, { other: 'ours' });
    expect([lagging, stored(fake)]).toEqual([[], { pw: 'new', other: 'ours' }]);
  });

  test('a version that was rolled back stays out, though it is newer than the one read', async () => {
    const lagging = [{ AWSCURRENT: 'v1', AWSPREVIOUS: 'v2' }];
    const { fake, box } = await setUp((call, n) => n >= 0 && showsPrevious(call) && lagging.shift());
    fake.put('db', '{"pw":"good"}', 'v1');
    fake.put('db', '{"pw":"bad"}', 'v2');
    fake.moveCurrent('db', 'v1');
    await box.sanitize(TO, { other: 'ours' });
    expect([lagging, stored(fake)]).toEqual([[], { pw: 'good', other: 'ours' }]);
  });

  test('a write that no read showed before ours is put back', async () => {
    const { fake, box } = await setUp((_call, n) => n < 1 && { AWSCURRENT: 'v1' });
    fake.put('db', '{"pw":"old"}', 'v1');
    fake.put('db', '{"pw":"new","token":"theirs"}', 'v2');
    await box.sanitize(TO, { other: 'ours' });
    expect(stored(fake)).toEqual({ pw: 'new', token: 'theirs', other: 'ours' });
  });

  test('a value is not taken for stored on the word of one stale read', async () => {
    const lagging = [{ AWSCURRENT: 'v1' }];
    const { fake, box } = await setUp(() => lagging.shift());
    fake.put('db', '{"pw":"first"}', 'v1');
    fake.put('db', '{"pw":"second"}', 'v2');
    const { stdout } = await box.sanitize(TO, { pw: 'first' }, '--overwrite');
    expect(stored(fake)).toEqual({ pw: 'first' });
    expect(load(stdout)[0].data.pw).not.toContain('=v1');
  });
});
