import { createHash } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { SecretRefError, systemErrorCode, toSafeError } from '../core/errors.js';
import { withProgress } from '../core/progress.js';
import { withSignalsHandled, yieldToSignals } from './signals.js';

/** A holder renews its lock while it waits, so one this old was left by a run that was killed. */
const STALE_AFTER_MS = 10_000;
const LONGEST_WAIT_MS = 120_000;

type ReleaseLock = () => void;

let lastWriter: Promise<unknown> = Promise.resolve();

/**
 * Runs `work` while holding locks that keep other runs from doing so for the same files. They are taken in sorted
 * order, so two runs never wait for each other. The writers of one run take turns, so that a signal gets in between.
 */
export function withFileLocks<T>(paths: readonly string[], work: () => Promise<T>): Promise<T> {
  const lockAndWork = async (): Promise<T> => {
    const releases: ReleaseLock[] = [];
    try {
      for (const path of withProgress('locking files', [...new Set(paths)].sort())) {
        await yieldToSignals();
        releases.push(await waitForLock(path));
      }
      return await work();
    } finally {
      for (const release of withProgress('unlocking files', releases)) release();
    }
  };
  // proper-lockfile removes the locks that are left when the program exits.
  return withSignalsHandled(() => {
    const turn = lastWriter.then(lockAndWork);
    lastWriter = turn.catch(() => undefined);
    return turn;
  });
}

/**
 * Keeps this user's runs on this machine from doing `work` for one name at the same time.
 * The lock is only a precaution: where none can be had, as on a read-only root, the work goes ahead.
 */
export async function withMachineLock<T>(name: string, work: () => Promise<T>): Promise<T> {
  const hash = createHash('sha256').update(`${process.getuid?.()} ${name}`).digest('hex').slice(0, 32);
  return withSignalsHandled(async () => {
    const release = await waitForLock(join(tmpdir(), `secretref-${hash}`)).catch(() => undefined);
    return work().finally(release);
  });
}

async function waitForLock(path: string): Promise<ReleaseLock> {
  // Loading the package installs signal handlers, so a run that writes nothing must not load it.
  const { lockSync } = (await import('proper-lockfile')).default;
  const deadline = Date.now() + LONGEST_WAIT_MS;
  while (Date.now() < deadline) {
    try {
      mkdirSync(dirname(path), { recursive: true });
      // Two runs that find a stale lock could each remove it and both go ahead, so they take turns to try.
      const endTurn = takeLock(lockSync, `${path}.turn`);
      try {
        return takeLock(lockSync, path);
      } finally {
        endTurn();
      }
    } catch (error) {
      if (systemErrorCode(error) !== 'ELOCKED') throw toSafeError(error, `locking ${path}`);
    }
    // The pause is random, so that waiting runs do not all try again at once.
    await sleep(10 + Math.random() * 40);
  }
  throw new SecretRefError('conflict', `${path}.lock stays locked; if no other run is writing, remove it`);
}

/** Takes the lock at once, or throws ELOCKED. */
function takeLock(lockSync: typeof import('proper-lockfile').lockSync, path: string): ReleaseLock {
  const release = lockSync(path, { realpath: false, stale: STALE_AFTER_MS, onCompromised: () => {} });
  return () => {
    try {
      release();
    } catch {
      // Another run judged the lock stale and removed it. Writers read back what they wrote, and so notice a clash.
    }
  };
}
