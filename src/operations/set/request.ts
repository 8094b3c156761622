import type { WrittenEntry } from '../../functions/storing/repin.js';
import type { UseIndex } from '../../project/use-index.js';
import type { KeySelector } from '../sites/find-key.js';
import type { SlotGuards } from './reference-slot.js';

export interface SetRequest extends KeySelector, SlotGuards {
  /** Where a new key goes, instead of where the project says. */
  readonly to?: string;
  /** Whether a value that another file uses too changes for all, or only for this file. */
  readonly shared?: boolean;
  readonly split?: boolean;
  readonly noPin?: boolean;
  readonly uses: UseIndex;
  /** It may prompt, so it is called only once the key has been found. */
  readValue(): Promise<string | Uint8Array>;
  /** Gets the entry whose pins have to follow. */
  onWritten(entry: WrittenEntry): void;
}
