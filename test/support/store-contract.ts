import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { forTest } from './cloud-fakes.js';
import { laggingProxy } from './lagging-proxy.js';
import { load, secretsIn, secretYaml, stream, stringSecretYaml } from './manifests.js';
import { sandbox } from './sandbox.js';

/** Values that a careless store, parser or template would change. */
export const AWKWARD_VALUES = {
  binary: Buffer.from([0, 255, 254, 128, 10, 13, 0]),
  'tls.key': '-----BEGIN KEY-----\nMIIB\n  indented\n-----END KEY-----\n\n',
  crlf: 'one\r\ntwo\r\n',
  empty: '',
  template: '{{x}} {{{y}}} {{ssm:/z}}',
  octal: '0123',
  decimal: '1.10',
  big: '12345678901234567890',
  no: 'no',
  null: 'null',
  json: '{"a": [1, {"b": "\\u0041"}]}',
  replacement: "$& $1 \\ ' # : ",
  unicode: '\ufeffpässwörd 🔑 \u0085\u2028\u007f',
  '0': ' padded ',
};

/**
 * What every store that writes must do, checked through the built program in both layouts.
 *
 * - `env()`: the sandbox's variables; called inside each test, so after `beforeAll`.
 * - `to(unique, layout)`: the `--to` URI, with `{namespace}` and `{name}` for 'per-secret' and without for 'single'.
 *   `unique` is lower-case letters and digits.
 * - `versioned`: references are pinned, and old versions stay readable.
 * - `prepare(box)`: readies each sandbox.
 * - `endpointVariable`: the variable that holds the URL of a remote store. With it, reads are also made to lag.
 */
export function storeContract(name, options) {
  const { env = () => ({}), to, versioned, skip = false, prepare = undefined } = options;
  if (options.endpointVariable) laggingReadsContract(name, options);

  describe.skipIf(skip).each(['per-secret', 'single'])(`${name} keeps the store contract, layout %s`, (layout) => {
    async function setUp() {
      const box = sandbox({ env: await env() });
      await prepare?.(box);
      const target = await to(`c${randomBytes(5).toString('hex')}`, layout);
      const args = (flags) => ['sanitize', '--to', target, ...flags];
      return {
        box,
        target,
        trySanitize: (input, ...flags) => box.run(args(flags), { input }),
        sanitize: async (input, ...flags) => (await box.ok(args(flags), { input })).stdout,
        hydrate: async (input) => secretsIn((await box.ok(['hydrate'], { input })).stdout),
      };
    }

    test('values come back byte for byte, and sanitizing them again changes nothing', async () => {
      const { box, sanitize, hydrate } = await setUp();
      const input = stream([secretYaml('app', AWKWARD_VALUES), secretYaml('db', { password: 'hunter2' }, 'other')]);
      const sanitized = await sanitize(input);

      const [app, db] = load(sanitized);
      const left = { ...app.data, ...app.stringData, ...db.data, ...db.stringData };
      expect(Object.keys(left).filter((key) => !left[key].startsWith('ref+'))).toEqual(['empty']);
      expect(await hydrate(sanitized)).toEqual(secretsIn(input));

      // A new version would show in the pinned references, and a rewritten file store in the tree.
      const files = box.tree();
      expect(await sanitize(input)).toBe(sanitized);
      expect(await sanitize(sanitized)).toBe(sanitized);
      expect(box.tree()).toEqual(files);
      if (versioned) expect((await box.ok(['pin', '--update'], { input: sanitized })).stdout).toBe(sanitized);
    });

    test('a changed value needs --overwrite, and a pinned reference outlives the rotation', async () => {
      const { trySanitize, sanitize, hydrate } = await setUp();
      const other = secretYaml('other', { token: 'steady-token' });
      const [first, second] = ['first-password', 'second-password'].map((password) =>
        stream([secretYaml('db', { password }), other]),
      );
      const before = await sanitize(first);

      const refused = await trySanitize(second);
      expect(refused).toMatchObject({ status: 1, stdout: '' });
      expect(refused.stderr).toContain('--overwrite');
      expect(refused.stderr).not.toMatch(/first-password|second-password/);
      expect(await sanitize(first)).toBe(before);

      const after = await sanitize(second, '--overwrite');
      expect(await hydrate(after)).toEqual(secretsIn(second));
      expect(await hydrate(before)).toEqual(secretsIn(versioned ? first : second));
      if (layout === 'per-secret') expect(after.split('---\n').at(-1)).toBe(before.split('---\n').at(-1));
    });

    test('merging never drops a key', async () => {
      const { sanitize, hydrate } = await setUp();
      const first = stream([secretYaml('db', { user: 'admin' }), secretYaml('api', { token: 'abc' }, 'other')]);
      const unpinned = await sanitize(first, '--no-pin');
      const second = secretYaml('db', { password: 'hunter2' });
      expect(await hydrate(await sanitize(second))).toEqual(secretsIn(second));
      expect(await hydrate(unpinned)).toEqual(secretsIn(first));
    });

    test('values move in and out, and set, get and ls work on them', async () => {
      const { box, target } = await setUp();
      const values = { binary: AWKWARD_VALUES.binary, crlf: AWKWARD_VALUES.crlf, password: 'first-password' };
      const deployed = async () => secretsIn((await box.ok(['hydrate', '-f', 'db.yaml'])).stdout);
      box.write('db.yaml', secretYaml('db', values));
      await box.ok(['keygen']);
      await box.ok(['sanitize', '-f', 'db.yaml', '--in-place', '--to', 'sops://before.enc']);
      await box.ok(['move', 'db.yaml', '--in-place', '--to', target]);
      box.write('before.enc', '');

      await box.ok(['set', '-f', 'db.yaml', 'password'], { input: AWKWARD_VALUES.unicode });
      await box.ok(['set', '-f', 'db.yaml', 'added', '--to', target], { input: '0123' });
      expect((await box.ok(['get', '-f', 'db.yaml', 'password'])).stdout).toBe(AWKWARD_VALUES.unicode);
      const { keys } = JSON.parse((await box.ok(['ls', '-o', 'json'])).stdout);
      expect(keys.map(({ key, state }) => `${key.split('/').at(-1)} ${state}`).sort()).toEqual(
        ['added', 'binary', 'crlf', 'password'].map((key) => `${key} used`),
      );
      expect(new Set(keys.map(({ pin }) => pin)).size).toBe(1);

      await box.ok(['move', 'db.yaml', '--in-place', '--to', 'sops://after.enc']);
      expect(box.read('db.yaml').match(/ref\+sops:\/\/after/g)).toHaveLength(4);
      expect(await deployed()).toEqual(
        secretsIn(secretYaml('db', { ...values, password: AWKWARD_VALUES.unicode, added: '0123' })),
      );
    });

    test('a missing entry or key is not-found, which optional=true covers', async () => {
      const { box, sanitize, hydrate } = await setUp();
      const unique = `c${randomBytes(5).toString('hex')}`;
      const [written] = load(await sanitize(secretYaml('db', { password: 'hunter2' }), '--no-pin'));
      const absentEntry = (await to(unique, layout)).replace('{namespace}', 'prod').replace('{name}', 'db');
      const absent = {
        entry: `ref+${absentEntry}#/password`,
        key: written.data.password.replace(/[?&]encode=base64/, '').replace(/password$/, 'absent'),
      };

      const failed = await box.run(['hydrate'], { input: stringSecretYaml('db', absent) });
      expect(failed).toMatchObject({ status: 1, stdout: '' });
      expect(failed.stderr).toContain(unique);
      expect(failed.stderr).toContain('absent');
      expect(failed.stderr).not.toContain('hunter2');

      const withParam = (reference, param) => reference.replace('#', `${reference.includes('?') ? '&' : '?'}${param}#`);
      const covered = stringSecretYaml('db', {
        entry: withParam(absent.entry, 'optional=true'),
        key: withParam(absent.key, 'fallback_value=spare'),
      });
      expect(await hydrate(covered)).toEqual({ db: { entry: Buffer.from(''), key: Buffer.from('spare') } });
    });
  });
}

/** No write takes more reads than this, which the test makes sure of. */
const STEPS = 8;
/** Each entry has one stretch of reads that lag: from every step, for one read and for four. */
const LAGS = [1, 4].flatMap((length) => Array.from({ length: STEPS }, (_, first) => ({ first, length })));

/** Stale and late reads, at each step of a write, bring back no old value and lose no key. */
function laggingReadsContract(name, options) {
  const { env = () => ({}), to, skip = false, prepare = undefined, endpointVariable } = options;
  const secrets = (values) => stream(LAGS.map((_lag, index) => secretYaml(`lag${index}x`, values)));

  async function setUp() {
    const box = sandbox({ env: await env() });
    await prepare?.(box);
    const { origin } = new URL(box.env[endpointVariable]);
    const proxy = await forTest(laggingProxy(origin));
    const throughProxy = { [endpointVariable]: box.env[endpointVariable].replace(origin, proxy.url) };
    const target = await to(`c${randomBytes(5).toString('hex')}`, 'per-secret');
    async function sanitize(values, ...flags) {
      proxy.startCounting();
      return (await box.ok(['sanitize', '--to', target, ...flags], { input: secrets(values), env: throughProxy }))
        .stdout;
    }
    function startLagging() {
      expect(proxy.readsOf(0)).toBeLessThanOrEqual(STEPS);
      proxy.lags = (entry, n) => n >= LAGS[entry].first && n < LAGS[entry].first + LAGS[entry].length;
    }
    const expectValues = async (input, values) =>
      expect(secretsIn((await box.ok(['hydrate'], { input })).stdout)).toEqual(secretsIn(secrets(values)));
    return { proxy, sanitize, startLagging, expectValues };
  }

  describe.skipIf(skip)(`${name} with reads that lag`, () => {
    test('a rotation by another tool and its new key outlive the next write', async () => {
      const { proxy, sanitize, startLagging, expectValues } = await setUp();
      await sanitize({ password: 'old' });
      proxy.asAnotherTool = true;
      const latest = await sanitize({ password: 'new', token: 'theirs' }, '--overwrite', '--no-pin');
      proxy.asAnotherTool = false;
      startLagging();
      await expectValues(await sanitize({ user: 'ours' }), { user: 'ours' });
      await expectValues(latest.replaceAll('token', 'user'), { password: 'new', user: 'ours' });
      await expectValues(latest, { password: 'new', token: 'theirs' });
    });

    test('an entry that was just created keeps its keys', async () => {
      const { sanitize, startLagging, expectValues } = await setUp();
      const latest = await sanitize({ password: 'first' }, '--no-pin');
      startLagging();
      await expectValues(await sanitize({ user: 'ours' }, '--no-pin'), { user: 'ours' });
      await expectValues(latest, { password: 'first' });
    });
  });
}
