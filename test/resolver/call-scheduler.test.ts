import { expect, onTestFinished, test, vi } from 'vitest';
import { setProgressDisplay } from '../../src/core/progress.js';
import { CallScheduler } from '../../src/resolver/call-scheduler.js';
import { transientStatusError } from '../../src/stores/http/errors.js';
import { runOnFakeClock } from '../support/fake-clock.js';

vi.mock('node:timers/promises', () => import('../support/fake-clock.js'));

const CALL = { store: 'Vault', address: 'http://127.0.0.1:9', action: 'read' };
const throttled = (headers = {}) => transientStatusError({ status: 429, headers }, 'Vault');

test('throttling that never ends is given up after a minute and a half', async () => {
  const { error, elapsedMs } = await runOnFakeClock(() =>
    new CallScheduler({}).run(CALL, () => Promise.reject(throttled())),
  );
  expect(error.message).toContain('lower --concurrency');
  expect(elapsedMs).toBeGreaterThanOrEqual(90_000);
  expect(elapsedMs).toBeLessThanOrEqual(95_000);
});

test('2,000 writes outlast a quota of 600 a minute, and the waits show in the log and the progress', async () => {
  const [lines, progress, used] = [[], [], new Map()];
  const calls = new CallScheduler({ log: (line) => lines.push(line) });
  setProgressDisplay((text) => progress.push(text));
  onTestFinished(() => setProgressDisplay(undefined));
  async function write() {
    const minute = Math.floor(Date.now() / 60_000);
    used.set(minute, (used.get(minute) ?? 0) + 1);
    if (used.get(minute) > 600) throw throttled();
  }
  const writeAll = () => Promise.all(Array.from({ length: 2000 }, () => calls.run({ ...CALL, once: true }, write)));
  const { value, elapsedMs } = await runOnFakeClock(writeAll);
  expect(value).toHaveLength(2000);
  expect(elapsedMs).toBeLessThan(190_000);
  expect(lines).toContainEqual(expect.stringContaining('is throttling; waiting, with 1200 of 2000 calls done'));
  expect(progress).toContain('store calls: 1999 of 2000');
});

test('a throttled call keeps trying while other calls get through', async () => {
  const calls = new CallScheduler({});
  let attempts = 0;
  const { value } = await runOnFakeClock(() =>
    calls.run(CALL, async () => {
      await calls.run(CALL, async () => 'another call');
      if (++attempts < 100) throw throttled();
      return 'at last';
    }),
  );
  expect(value).toBe('at last');
});

test.each(['20', 'Wed, 01 Jan 2020 00:00:20 GMT'])('Retry-After: %s is obeyed', async (after) => {
  const attempt = vi.fn(async () => 'done');
  attempt.mockImplementationOnce(() => Promise.reject(throttled({ 'retry-after': after })));
  const { value, elapsedMs } = await runOnFakeClock(() => new CallScheduler({}).run(CALL, attempt));
  expect(value).toBe('done');
  expect(elapsedMs).toBeGreaterThanOrEqual(20_000);
  expect(elapsedMs).toBeLessThan(21_000);
});

test('an attempt that ignores its signal still ends at the deadline', async () => {
  const signals = [];
  const hang = (signal) => new Promise(() => signals.push(signal));
  const { error } = await runOnFakeClock(() => new CallScheduler({ timeoutMs: 2000 }).run(CALL, hang));
  expect(error.message).toContain('did not answer within 2s');
  expect(signals.map(({ aborted }) => aborted)).toEqual([true, true]);
});
