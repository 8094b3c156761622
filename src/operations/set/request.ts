import { SecretRefError } from '../../core/errors.js';
import type { Relink } from '../../functions/storing/followers.js';
import type { EncryptedUses } from '../../project/sops-files.js';
import type { KeySelector } from '../sites/find-key.js';
import type { ReplacedValue, SlotGuards } from './reference-slot.js';

export interface SetRequest extends KeySelector, SlotGuards {
  /** Where a new key goes, instead of where the project says. */
  readonly to?: string;
  /** Whether a value that another file uses too changes for all, or only for this file. */
  readonly shared?: boolean;
  readonly split?: boolean;
  /** Says whose a reference is that lies equally near two keys, as `PLACE=PLACE`. */
  readonly follow?: readonly string[];
  readonly noPin?: boolean;
  /** The value goes into a new store, so that none has to be opened. */
  readonly writeOnly?: boolean;
  /** An empty value must not replace another, since it was not given for this one key. */
  readonly keepsFilled?: boolean;
  /** An earlier stage has written the key into the file, empty. */
  readonly isAdded?: boolean;
  readonly run: SetRun;

  /** It may prompt, so it is called only once the key has been found. */
  readValue(): Promise<string | Uint8Array>;
  /** Opens the tree's encrypted values files, once for all keys. */
  findEncryptedUses(): Promise<EncryptedUses>;
}

/** What the keys of one run share, and what its stages leave for the caller to do. */
export interface SetRun {
  readonly sideStoreId: string;
  /** The references elsewhere that follow a key to its new place. */
  readonly relinks: Relink[];
  readonly added: string[];
  readonly replaced: ReplacedValue[];
}

/** Notes that a key is about to lose its value, or throws if it must not. */
export function noteReplaced(
  { run, keepsFilled }: Pick<SetRequest, 'run' | 'keepsFilled'>,
  replaced: ReplacedValue,
): void {
  if (replaced.content.length === 0) return;
  if (keepsFilled && replaced.replacement.length === 0) throw emptyValueError(replaced.key);
  run.replaced.push(replaced);
}

export function emptyValueError(key: string): SecretRefError {
  return new SecretRefError(
    'invalid-value',
    `the empty ${key} would replace a value; take its line out, or if you mean that, pass --allow-empty`,
  );
}
