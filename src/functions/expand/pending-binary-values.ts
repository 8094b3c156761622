import { encodeBase64 } from '../../core/value.js';
import type { EntryMove } from '../../manifest/edit/move-entries.js';
import { entryContent } from '../../manifest/entry-content.js';
import type { Resource } from '../../manifest/resource.js';
import { type SecretEntry, secretEntries } from '../../manifest/secret.js';
import { findReferences } from '../../reference/find.js';
import { textAt } from '../../yaml/tree.js';
import type { Stage } from '../pipeline/stage.js';
import { createMoveEntriesStage } from '../secrets/move-entries-stage.js';

/**
 * Bytes that are not UTF-8 cannot stand in `stringData`. They are written there as marked base64 and moved to `data` in
 * a second pass, which keeps replacing values apart from restructuring Secrets.
 */
export class PendingBinaryValues {
  /** The prefix of a held value. It is random, so that no input or stored value can imitate it. */
  private mark: string | undefined;

  /** Returns the text that stands for the bytes until the second pass. */
  readonly hold = (bytes: Uint8Array): string => {
    // Loading node:crypto takes a twentieth of a short run, and few runs have such bytes.
    this.mark ??= `held-${process.getBuiltinModule('node:crypto').randomUUID()}:`;
    return this.mark + encodeBase64(bytes);
  };

  /** Returns the second pass, if one is needed. With `includesText`, every other value moves to `data` too. */
  moveToData(includesText = false): Stage | undefined {
    if (!this.mark && !includesText) return undefined;
    return createMoveEntriesStage((secret) => this.planMoves(secret, includesText));
  }

  private planMoves(secret: Resource, includesText: boolean): EntryMove[] {
    const entries = secretEntries(secret);
    const moves = entries.flatMap((entry): EntryMove[] => {
      if (entry.field !== 'stringData' || entry.shadowed) return [];
      const text = this.base64ToMove(secret, entry, includesText);
      return text === undefined ? [] : [{ entry, to: { field: 'data', text } }];
    });
    // An entry that a moved one shadows is dropped, or it would be a duplicate of it afterwards.
    const movedKeys = new Set(moves.map(({ entry }) => entry.key));
    const dropped = entries.filter((entry) => entry.shadowed && movedKeys.has(entry.key));
    return [...moves, ...dropped.map((entry) => ({ entry }))];
  }

  /** Returns what the entry becomes under `data`, or undefined if it stays where it is. */
  private base64ToMove(secret: Resource, entry: SecretEntry, includesText: boolean): string | undefined {
    const text = textAt(entry.pair.value) ?? '';
    if (this.mark && text.startsWith(this.mark)) return text.slice(this.mark.length);
    // An object reference that was left in a key has no value to encode.
    if (!includesText || findReferences(entry.key).length > 0) return undefined;
    return encodeBase64(entryContent(secret, entry).value);
  }
}
