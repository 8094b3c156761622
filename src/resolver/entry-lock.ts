import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { systemCode } from '../errors.js';

const STALE_MS = 10_000;
const LONGEST_WAIT_MS = 120_000;

/**
 * Keeps runs on this machine from writing one entry at the same time, for stores that have no check-and-set.
 * It is an extra: where no lock can be had, as on a read-only root, the work goes ahead.
 */
export async function withEntryLock<T>(entryId: string, work: () => Promise<T>): Promise<T> {
  const [{ lockSync }, { createHash }] = await Promise.all([
    import('../stores/sops/sops-lock.sdk.js'),
    import('node:crypto'),
  ]);
  const name = createHash('sha256').update(`${process.getuid?.()} ${entryId}`).digest('hex').slice(0, 32);
  let release: (() => void) | undefined;
  for (const giveUp = Date.now() + LONGEST_WAIT_MS; !release && Date.now() < giveUp; ) {
    try {
      release = lockSync(join(tmpdir(), `secretref-${name}`), {
        realpath: false,
        stale: STALE_MS,
        onCompromised: () => {},
      });
    } catch (error) {
      if (systemCode(error) !== 'ELOCKED') break;
      await new Promise((resume) => setTimeout(resume, 20 + Math.random() * 40));
    }
  }
  try {
    return await work();
  } finally {
    try {
      release?.();
    } catch {
      // Another run took it for stale.
    }
  }
}
