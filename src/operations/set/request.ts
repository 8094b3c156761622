import type { ExactUse } from '../../functions/pipeline/project-view.js';
import type { KeySelector } from '../sites/find-key.js';
import type { SlotGuards } from './reference-slot.js';

export interface SetRequest extends KeySelector, SlotGuards {
  /** Where a new key goes, instead of where the project says. */
  readonly to?: string;
  /** Whether a value that another file uses too changes for all, or only for this file. */
  readonly shared?: boolean;
  readonly split?: boolean;
  /** Says whose a reference is that lies equally near two keys, as `PLACE=PLACE`. */
  readonly follow?: readonly string[];
  readonly noPin?: boolean;

  /** What `--split` leaves for the caller to do: these uses have to follow the key to this reference. */
  readonly parting?: { followers: readonly ExactUse[]; uri?: string };

  /** It may prompt, so it is called only once the key has been found. */
  readValue(): Promise<string | Uint8Array>;
}
