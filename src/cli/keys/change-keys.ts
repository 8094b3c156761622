import { replaceControlCharacters } from '../../core/finding.js';
import { shutOut } from '../../operations/keys/shut-out.js';
import { requireConsent } from '../io/confirm.js';
import { runOperation } from '../run-and-report.js';
import type { KeysChangeOptions } from './options.js';

/** Removes a key, or without one follows `.sops.yaml`. It prints a command for each value that is then to be changed. */
export function shutOutReaders(keyOrName: string | undefined, options: KeysChangeOptions): Promise<number> {
  const request = {
    paths: options.filename ?? [],
    dryRun: options.dryRun,
    requireConsent: options.yes ? async () => {} : requireConsent,
  };
  return runOperation(options, [], async (services) => {
    const commands = await shutOut(keyOrName, request, services);
    return commands.map((line) => `${replaceControlCharacters(line)}\n`).join('');
  });
}
