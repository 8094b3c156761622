import { SecretRefError } from '../../core/errors.js';
import { replaceControlCharacters } from '../../core/finding.js';
import { auditBeforeRemoval } from '../../operations/audit/after-removal.js';
import { findKey, type KeyChangeRequest, removeKey, syncKeys } from '../../operations/keys/change-keys.js';
import { spellKey } from '../../sops/index.js';
import { requireConsent } from '../io/confirm.js';
import { runOperation } from '../run-and-report.js';
import type { KeysChangeOptions } from './options.js';

/** Removes a key, or without one follows `.sops.yaml`. It prints a command for each value that is open to someone who is out. */
export function shutOutReaders(keyOrName: string | undefined, options: KeysChangeOptions): Promise<number> {
  const request: KeyChangeRequest = {
    paths: options.filename ?? [],
    dryRun: options.dryRun,
    requireConsent: options.yes ? async () => {} : requireConsent,
  };
  return runOperation(options, [], async (services) => {
    const present = keyOrName === undefined ? undefined : await findKey(keyOrName, services);
    const audit = await auditBeforeRemoval(services);
    const key = keyOrName === undefined ? undefined : (present ?? audit.findKeyOnceNamed(keyOrName));
    if (keyOrName !== undefined && key === undefined)
      throw new SecretRefError(
        'not-found',
        `no key has the name ${keyOrName}; \`kubectl secretref keys list\` shows the names`,
      );

    const wasReader = key !== undefined && audit.hasSeen(spellKey(key));
    const changes = await (key === undefined
      ? syncKeys(request, services)
      : removeKey(key, { ...request, wasReader }, services));
    const commands = audit.listRotations(changes, key && spellKey(key));
    if (commands.length > 0)
      services.report.info(
        'a key that is out still opens these values in git; change each, here and where it is checked:',
      );
    return commands.map((line) => `${replaceControlCharacters(line)}\n`).join('');
  });
}
