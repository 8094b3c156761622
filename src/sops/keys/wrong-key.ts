import { dirname } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { shellWord } from '../../core/util/shell-word.js';
import { slashedRelative } from '../../system/paths.js';
import { RootFinder } from '../../system/roots.js';
import type { KeyAccess } from '../context.js';
import { ownAgeRecipients } from '../key-services/age.js';
import { describeMasterKey, type MasterKey, spellRecipient } from './master-key.js';

const MOST_REASONS = 3;

export interface KeyFailure {
  readonly key: MasterKey;
  readonly error: SecretRefError;
}

/** None of a file's master keys could be used. */
export class WrongKeyError extends SecretRefError {
  constructor(
    code: SecretRefError['code'],
    /** Whom the file is for, and why each of those keys failed. */
    readonly reasons: string,
    advice?: string,
  ) {
    super(code, advice ? `${reasons}; ${advice}` : reasons);
  }
}

/** Says whom the file is for, and what to send to one of them to be let in. */
export async function wrongKeyError(
  failures: readonly KeyFailure[],
  keyGroups: { readonly opened: number; readonly threshold: number } | undefined,
  access: KeyAccess,
): Promise<SecretRefError> {
  if (failures.length === 0) return new SecretRefError('invalid-input', 'it lists no key of a kind that is known');
  const telling = failures.find(({ error }) => error.code === 'refused' || error.code === 'unreachable');
  const code = telling?.error.code ?? 'denied';
  if (keyGroups) {
    const progress = `you can open ${keyGroups.opened} of the ${keyGroups.threshold} key groups it needs`;
    return new WrongKeyError(code, `${progress}: ${listReasons(failures)}`);
  }
  // A service that is down or not allowed is not mended by another recipient.
  const advice = telling ? undefined : await adviseOnAccess(failures, access);
  return new WrongKeyError(code, `no key opens it: it is for ${listReasons(failures)}`, advice);
}

function listReasons(failures: readonly KeyFailure[]): string {
  const keysByReason = new Map<string, string[]>();
  for (const { key, error } of failures) {
    // The start of an age key is enough to find it in `keys list`.
    const name = describeMasterKey(key).replace(/^age (age1\w{8})\S*$/, '$1…');
    getOrCreate(keysByReason, error.message, () => []).push(name);
  }
  const reasons = [...keysByReason].map(([reason, keys]) => `${formatNames(keys, 30)}: ${reason}`);
  if (reasons.length > MOST_REASONS) reasons.push(`and ${reasons.splice(MOST_REASONS).length} more`);
  return reasons.join('; ');
}

async function adviseOnAccess(failures: readonly KeyFailure[], { context, file }: KeyAccess): Promise<string> {
  const own = await ownAgeRecipients(context);
  if (failures.some(({ key }) => own.includes(spellRecipient(key)))) {
    return 'it lists your key, so that entry is damaged; restore the file from version control';
  }
  const place = file === undefined ? '' : ` ${shellWord(pathFromRoot(file, context.cwd))}`;
  const command = `\`kubectl secretref keys add ${own[0] ?? 'YOUR_KEY'}${place}\``;
  if (own[0]) return `ask one of them to run ${command}`;
  return `run \`kubectl secretref keygen\`, and ask one of them to run ${command}`;
}

/** The command is run in another checkout, where only this spelling means the same file. */
function pathFromRoot(file: string, cwd: string): string {
  const path = slashedRelative(new RootFinder().rootOf(dirname(file)) ?? cwd, file);
  return path.startsWith('-') ? `./${path}` : path;
}
