import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { withSignalsHandled } from './signals.js';

/** Gives `work` a private folder, which is removed afterwards, also after a signal. No value may be written to it. */
export async function withTemporaryFolder<T>(work: (folder: string) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'secretref-'));
  const remove = (): void => rmSync(folder, { recursive: true, force: true });
  return withSignalsHandled(() => work(folder).finally(remove), remove);
}
