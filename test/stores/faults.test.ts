import { describe, expect, onTestFinished, test } from 'vitest';
import { fakeVault } from '../support/fake-vault.js';
import { faultProxy } from '../support/fault-proxy.js';
import { load, secretsIn, secretYaml, stream, stringSecretYaml } from '../support/manifests.js';
import { NOWHERE, PROGRAM, sandbox } from '../support/sandbox.js';
import { tool } from '../support/tools.js';

const range = (length) => Array.from({ length }, (_, n) => n);
const PLAIN = {
  'a.yaml': secretYaml('a', { password: 'private-a' }),
  'b.yaml': secretYaml('b', { password: 'private-b', blob: Buffer.from([0, 255]) }),
};
const VALUES = secretsIn(stream(Object.values(PLAIN)));
const sanitizeTo = (to, path = '.') => ['sanitize', '--in-place', '-f', path, '--to', to];

async function setUp(files = PLAIN) {
  const vault = await fakeVault();
  const proxy = await faultProxy(vault.url);
  onTestFinished(() => Promise.all([vault.stop(), proxy.stop()]));
  const box = sandbox({ files, env: { ...vault.env, VAULT_ADDR: proxy.url } });
  /** What the files hydrate to, past the proxy. */
  const hydrated = async () => secretsIn((await box.ok(['hydrate', '-f', '.'], { env: vault.env })).stdout);
  return { vault, proxy, box, hydrated };
}

async function setUpReads(count) {
  const all = await setUp({});
  for (const n of range(count)) all.vault.put(`kv/s${n}`, { key: `private-${n}` });
  const secrets = (value) => stream(range(count).map((n) => stringSecretYaml(`s${n}`, { key: value(n) })));
  const input = secrets((n) => `ref+vault://kv/s${n}#/key`);
  return { ...all, input, expected: secretsIn(secrets((n) => `private-${n}`)) };
}

function expectCleanFailure(result, message) {
  expect(result).toMatchObject({ status: 1, stdout: '' });
  expect(result.stderr.split(message)).toHaveLength(2);
  expect(result.stderr).not.toContain('private-');
}

/** Applies the fault to the first request for each method and URL. */
function firstTime(fault) {
  const seen = new Set();
  return ({ method, url }) => (seen.has(method + url) ? undefined : seen.add(method + url) && fault);
}

describe('reading', () => {
  test.each([429, 500, 502, 503, 412, 'reset', 'lose-answer', 'cut-answer'])('gets past %s', async (fault) => {
    const { proxy, box, input, expected } = await setUpReads(20);
    proxy.fault = firstTime(fault);
    const { stdout, stderr } = await box.ok(['hydrate'], { input });
    expect(secretsIn(stdout)).toEqual(expected);
    expect(stderr).toBe('');
    expect(proxy.requests).toHaveLength(2 * 21);
  });

  test('gets past a request that hangs', async () => {
    const { proxy, box, input, expected } = await setUpReads(3);
    proxy.fault = ({ n }) => (n === 2 ? 'hang' : undefined);
    expect(secretsIn((await box.ok(['hydrate', '--timeout', '2s'], { input })).stdout)).toEqual(expected);
  });

  test('never has more requests open than --concurrency', async () => {
    const { proxy, box, input } = await setUpReads(30);
    let [open, most] = [0, 0];
    proxy.fault = () => {
      most = Math.max(most, ++open);
      return () => void open--;
    };
    await box.ok(['hydrate', '--concurrency', '3'], { input });
    expect(most).toBeLessThanOrEqual(3);
  });

  test.each([
    ['is failing', 500, []],
    ['is sealed', { status: 503, body: '{"errors":["Vault is sealed"]}' }, []],
    ['connection reset', 'reset', []],
    ['did not answer', 'hang', ['--timeout', '1s']],
  ])('a store that goes down part-way is reported once: %s', async (message, fault, flags) => {
    const { proxy, box, input } = await setUpReads(200);
    proxy.fault = ({ n }) => (n < 10 ? undefined : fault);
    expectCleanFailure(await box.run(['hydrate', ...flags], { input }), message);
    // Only the 16 calls that were running are tried again; the rest are never sent.
    expect(proxy.requests.length).toBeLessThanOrEqual(10 + 16 * 5);
  });

  test('a store that is down from the start is reported once, with its address', async () => {
    const { box, input } = await setUpReads(200);
    const result = await box.run(['hydrate'], { input, env: { VAULT_ADDR: NOWHERE } });
    expectCleanFailure(result, `Vault at ${NOWHERE} cannot be reached: connection refused`);
    expect(result.stderr.split('\n').length).toBeLessThan(10);
  });

  test('VAULT_MAX_RETRIES and VAULT_CLIENT_TIMEOUT apply', async () => {
    const { proxy, box, input } = await setUpReads(1);
    proxy.fault = () => 500;
    await box.run(['hydrate'], { input, env: { VAULT_MAX_RETRIES: '1' } });
    expect(proxy.requests).toHaveLength(2);
    proxy.fault = () => 'hang';
    expectCleanFailure(await box.run(['hydrate'], { input, env: { VAULT_CLIENT_TIMEOUT: '200ms' } }), 'within 0.2s');
  });
});

describe.each(['kv', 'kv1'])('writing to %s', (mount) => {
  const to = `vault://${mount}/{name}`;

  test.each([429, 500, 'reset', 'lose-answer'])('gets past %s, and writes each entry once', async (fault) => {
    const { vault, proxy, box, hydrated } = await setUp();
    proxy.fault = firstTime(fault);
    await box.ok(sanitizeTo(to));
    expect(load(box.read('a.yaml'))[0].data.password).toMatch(/^ref\+vault:/);
    expect(await hydrated()).toEqual(VALUES);
    expect([vault.versions(`${mount}/a`).length, vault.versions(`${mount}/b`).length]).toEqual([1, 1]);
  });

  test('a store that dies in mid-write changes no manifest, and a second run finishes', async () => {
    const { vault, proxy, box, hydrated } = await setUp();
    proxy.fault = ({ method }) => {
      if (method !== 'POST') return undefined;
      proxy.fault = () => 'reset';
      return 'lose-answer';
    };
    expectCleanFailure(await box.run(sanitizeTo(to), { env: { VAULT_MAX_RETRIES: '1' } }), 'cannot be reached');
    expect(vault.counts().writes).toBe(1);
    expect(box.tree()).toEqual(PLAIN);

    proxy.fault = undefined;
    await box.ok(sanitizeTo(to));
    expect(await hydrated()).toEqual(VALUES);
    expect(vault.counts().writes).toBe(2);
  });

  test('a store that reads but never writes ends the run', async () => {
    const { proxy, box } = await setUp();
    proxy.fault = ({ method }) => (method === 'POST' ? 500 : undefined);
    expectCleanFailure(await box.run(sanitizeTo(to)), 'is failing');
    expect(box.tree()).toEqual(PLAIN);
  });

  test('a write that is acknowledged but not kept changes no manifest', async () => {
    const { proxy, box } = await setUp();
    proxy.fault = ({ method }) => (method === 'POST' ? { status: 200, body: '{"data":{"version":1}}' } : undefined);
    expect(await box.run(sanitizeTo(to))).toMatchObject({ status: 1, stdout: '' });
    expect(box.tree()).toEqual(PLAIN);
  });

  test('eight runs at once on one entry lose no value', async () => {
    const files = Object.fromEntries(range(8).map((n) => [`s${n}.yaml`, secretYaml(`s${n}`, { key: `private-${n}` })]));
    const { vault, box, hydrated } = await setUp(files);
    await Promise.all(Object.keys(files).map((file) => box.ok(sanitizeTo(`vault://${mount}/all`, file))));
    expect(Object.keys(vault.get(`${mount}/all`).prod)).toHaveLength(8);
    expect(await hydrated()).toEqual(secretsIn(stream(Object.values(files))));
  });
});

test('eight runs on eight machines that all read the same version lose no value', async () => {
  const { vault, proxy } = await setUp({});
  const held = [];
  proxy.fault = ({ method }) => {
    if (method !== 'POST' || held.length === 8) return undefined;
    return new Promise((release) => {
      if (held.push(release) === 8) for (const go of held) go();
    });
  };
  await Promise.all(
    range(8).map(async (n) => {
      const box = sandbox({ env: { ...vault.env, VAULT_ADDR: proxy.url } });
      const input = secretYaml(`s${n}`, { key: `private-${n}` });
      const { stdout } = await box.ok(['sanitize', '--to', 'vault://kv/all'], { input });
      expect(secretsIn((await box.ok(['hydrate'], { input: stdout })).stdout)).toEqual(secretsIn(input));
    }),
  );
  expect(Object.keys(vault.get('kv/all').prod)).toHaveLength(8);
  expect(vault.counts().writes).toBeGreaterThanOrEqual(8 + 7);
});

const SCRIPT = process.platform === 'linux' && tool('script');

test.skipIf(!SCRIPT)('a terminal shows the progress of a run that waits, until it ends', async () => {
  const { vault, box, input, expected } = await setUpReads(1);
  box.write('in.yaml', input);
  const { child, done } = box.start(SCRIPT, ['-qec', 'kubectl-secretref hydrate -f in.yaml >out.yaml', '/dev/null']);
  const shown = new Promise((resume) => child.stdout.on('data', (text) => text.includes('store calls') && resume()));
  vault.intercept = () => shown;
  const { stdout: screen } = await done;
  expect(secretsIn(box.read('out.yaml'))).toEqual(expected);
  expect(screen).toContain('store calls: 0 of 1');
  expect(screen.slice(screen.lastIndexOf('\r'))).toBe('\r\x1b[K');
});

describe('Ctrl-C', () => {
  async function interrupt({ proxy, box }, args, isMoment, fault, input = '') {
    const { child, done } = box.start(process.execPath, [PROGRAM, ...args, '--timeout', '1h'], { input });
    proxy.fault = (request) => {
      if (!isMoment(request)) return undefined;
      proxy.fault = () => fault;
      child.kill('SIGINT');
      return fault;
    };
    expect(await done).toMatchObject({ status: 130, stdout: '' });
  }

  test.each([
    ['a read hangs', 'hang'],
    ['backing off', { status: 429, headers: { 'retry-after': '30' } }],
  ])('stops hydrate while %s', async (_moment, fault) => {
    const all = await setUpReads(40);
    await interrupt(all, ['hydrate'], ({ n }) => n === 10, fault, all.input);
  });

  test('stops sanitize in mid-write and changes no manifest', async () => {
    const all = await setUp();
    await interrupt(all, sanitizeTo('vault://kv/{name}'), ({ method }) => method === 'POST', 'hang');
    expect(all.box.tree()).toEqual(PLAIN);
  });
});

describe('after kill -9 of sanitize --in-place, every value can be hydrated and a second run finishes', () => {
  /** Runs with a kill at step 0, 1, 2… until a run gets through, and returns how many were killed. */
  async function killAtEachStep(start) {
    const { vault, proxy, box, hydrated } = await setUp();
    for (let step = 0; ; step++) {
      for (const [name, text] of Object.entries(PLAIN)) box.write(name, text);
      const args = sanitizeTo(`vault://kv/${step}/{name}`);
      const { status, signal } = await start({ box, proxy, args, step });
      proxy.fault = undefined;
      expect(await hydrated()).toEqual(VALUES);
      const leftovers = Object.entries(box.tree('..')).filter(([name]) => !/^work\/[ab]\.yaml$/.test(name));
      expect(JSON.stringify(leftovers)).not.toMatch(/private-|cHJpdmF0ZS1/);
      if (status === 0) return step;
      expect(signal).toBe('SIGKILL');

      await box.ok(args);
      expect(box.read('a.yaml') + box.read('b.yaml')).not.toContain('cHJpdmF0ZS1');
      expect(await hydrated()).toEqual(VALUES);
      expect(['a', 'b'].map((name) => vault.versions(`kv/${step}/${name}`).length)).toEqual([1, 1]);
    }
  }

  test('once the store has acted on each request', async () => {
    const killed = await killAtEachStep(({ box, proxy, args, step }) => {
      const { child, done } = box.start(process.execPath, [PROGRAM, ...args, '--concurrency', '1']);
      let seen = 0;
      const kill = () => child.kill('SIGKILL') && done.then(() => 'lose-answer');
      proxy.fault = () => (seen++ === step ? kill : undefined);
      return done;
    });
    // A look-up, and for each entry a read, a write and a read back.
    expect(killed).toBeGreaterThanOrEqual(7);
  });

  test('before each step of replacing the files', async () => {
    const preload = (step) => `
      const fs = require('node:fs');
      let left = ${step};
      for (const name of ['writeFileSync', 'fsyncSync', 'renameSync']) {
        const real = fs[name];
        fs[name] = (...args) => (left-- === 0 ? process.kill(process.pid, 'SIGKILL') : real(...args));
      }`;
    const killed = await killAtEachStep(({ box, args, step }) => {
      box.write('../kill.cjs', preload(step));
      return box.exec(process.execPath, ['--require', box.path('../kill.cjs'), PROGRAM, ...args]);
    });
    expect(killed).toBeGreaterThanOrEqual(6);
  });
});
