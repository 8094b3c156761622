import { addKey } from '../../operations/keys/change-keys.js';
import { requireConsent } from '../io/confirm.js';
import { runOperation } from '../run-and-report.js';
import type { KeysAddOptions } from './options.js';

export function runAddKey(key: string, paths: readonly string[], options: KeysAddOptions): Promise<number> {
  return runOperation(options, [], async (services) => {
    await addKey(key, { paths, name: options.name, dryRun: options.dryRun, requireConsent }, services);
  });
}
