import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { SecretRefError, systemCode, toSafeError } from '../../errors.js';

/** A lock is held only to compare and rename, so one this old was left by a run that was killed. */
const STALE_MS = 10_000;
const LONGEST_WAIT_MS = 60_000;

/** Runs `work`, which is synchronous, while no other run does for the same file. */
export async function withLock<T>(path: string, work: () => T): Promise<T> {
  const { lockSync } = await import('./sops-lock.sdk.js');
  const lock = (name: string): (() => void) => lockSync(name, { realpath: false, stale: STALE_MS });
  for (const giveUp = Date.now() + LONGEST_WAIT_MS; Date.now() < giveUp; await sleep(10 + Math.random() * 40)) {
    const release = tryLock(path, lock);
    if (!release) continue;
    try {
      return work();
    } finally {
      release();
    }
  }
  throw new SecretRefError('conflict', `${path}.lock stays locked; if no other run is writing, remove it`);
}

function tryLock(path: string, lock: (name: string) => () => void): (() => void) | undefined {
  try {
    mkdirSync(dirname(path), { recursive: true });
    // Two runs that find a stale lock could each remove it and both go ahead, so they take turns to try.
    const endTurn = lock(`${path}.turn`);
    try {
      return lock(path);
    } finally {
      endTurn();
    }
  } catch (error) {
    if (systemCode(error) === 'ELOCKED') return undefined;
    throw toSafeError(error, `locking ${path}`);
  }
}
