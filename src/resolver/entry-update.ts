import { setTimeout as sleep } from 'node:timers/promises';
import { SecretRefError } from '../core/errors.js';
import { isSameValue, type Value, type ValueMap } from '../core/value.js';
import type { EncryptionSettings } from '../sops/index.js';
import { backoffMs } from '../stores/shared/backoff.js';
import { waitFor } from '../stores/shared/wait-for.js';
import { invisibleVersionError } from '../stores/shared/write-errors.js';
import type { EntryLocator, EntryLookup, WriteOutcome, WriteRequest } from '../stores/store.js';
import type { CachedStore } from './cached-store.js';
import type { Destination } from './destination.js';
import { copyMaps, hasAllTexts, hasRemovedKey, requireRewritableMap } from './entry-document.js';
import type { OpenStores } from './open-stores.js';

/**
 * Sets or deletes keys in a private copy of the entry's document. It runs again after each conflict, and throws to
 * give up.
 */
export type DocumentChange = (document: ValueMap) => void;

/** A write that has been worked out and not yet made. */
export interface WriteDraft extends WriteRequest {
  /** The document as it was read. */
  readonly before: ValueMap;
  readonly changesValues: boolean;
  /** The entry needs writing for another reason, such as a new recipient. */
  readonly stale: boolean;
}

/** This many conflicts are put down to other writers, who are quick. More are put down to reads that lag. */
const QUICK_ROUNDS = 40;
const LONGEST_QUICK_BACKOFF_ROUND = 3;

/** Read, merge, write with check-and-set, read back: the order in which a run can die at any point and lose nothing. */
export class EntryUpdate {
  constructor(
    private readonly stores: OpenStores,
    private readonly destination: Destination,
    private readonly encryption: EncryptionSettings,
    private readonly change: DocumentChange,
  ) {}

  /** Works out the write, and throws if it could not succeed. It changes nothing. */
  async draft(): Promise<WriteDraft> {
    const store = await this.openStore();
    return this.draftFrom(await store.fetch(this.destination.target.entry));
  }

  /** Resolves to the version that holds the values, once they have been read back from it. */
  async commit(draft: WriteDraft): Promise<string | undefined> {
    const lacksCheckAndSet = draft.current.revision === undefined && this.destination.target.reach === 'remote';
    if (!needsWrite(draft) || !lacksCheckAndSet) return this.writeUntilAccepted(draft);
    // Without check-and-set, at least the runs on this machine take turns.
    const { withMachineLock } = await import('../system/lock.js');
    return withMachineLock(this.destination.id, async () => this.writeUntilAccepted(await this.draft()));
  }

  private async draftFrom(current: EntryLookup): Promise<WriteDraft> {
    const { target, writer } = this.destination;
    const store = await this.openStore();
    const before: ValueMap = current.found ? requireRewritableMap(current, store.document(current)) : new Map();
    const document = this.applyChange(before);

    const request = { entry: target.entry, document, current, encryption: this.encryption };
    const changesValues = !isSameValue(before, document);
    const stale = current.found && ((await writer.isStale?.(request)) ?? false);
    const draft = { ...request, before, changesValues, stale };
    if (needsWrite(draft)) await writer.check?.(request);
    return draft;
  }

  private applyChange(document: ValueMap): ValueMap {
    const copy = copyMaps(document);
    this.change(copy);
    return copy;
  }

  private async writeUntilAccepted(firstDraft: WriteDraft): Promise<string | undefined> {
    const deadline = Date.now() + (this.destination.writer.visibleWithinMs ?? 0);
    let draft = firstDraft;
    for (let round = 0; round < QUICK_ROUNDS || Date.now() < deadline; round++) {
      const outcome = needsWrite(draft) ? await this.destination.writer.write(draft) : await this.confirmRead(draft);
      if (outcome !== 'conflict' && !('supersededBy' in outcome)) {
        if (needsWrite(draft) && !this.destination.isWriteOnly) await this.readBack(draft, outcome.version);
        return outcome.version;
      }
      await sleep(backoffMs(round < QUICK_ROUNDS ? Math.min(round, LONGEST_QUICK_BACKOFF_ROUND) : round));
      draft = outcome === 'conflict' ? await this.draft() : await this.draftFromVersion(outcome.supersededBy);
    }
    throw new SecretRefError('conflict', 'others kept changing the entry; run again');
  }

  /** A read that lagged could show as already stored a value that has since been replaced. */
  private async confirmRead(draft: WriteDraft): Promise<WriteOutcome> {
    const { current } = draft;
    if (!current.found) return {};
    const conflict = await this.destination.writer.findNewer?.(draft).catch(ignoreDenial);
    return conflict ?? { version: current.version };
  }

  private async draftFromVersion(version: string): Promise<WriteDraft> {
    const store = await this.openStore();
    const entry = (await this.locateVersion(version)) ?? this.destination.target.entry;
    const current = await waitFor(async () => {
      const lookup = await store.fetch(entry);
      return lookup.found ? lookup : undefined;
    }, this.destination.writer.visibleWithinMs);
    if (!current) throw invisibleVersionError('the entry');
    return this.draftFrom(current);
  }

  private async readBack(draft: WriteDraft, version: string | undefined): Promise<void> {
    const store = await this.openStore();
    const pinnedEntry = version === undefined ? undefined : await this.locateVersion(version);
    const isConfirmed = await waitFor(async () => {
      const lookup = await store.fetch(pinnedEntry ?? this.destination.target.entry);
      // A store may remove an entry that has lost its last key.
      if (!lookup.found) return !pinnedEntry && draft.document.size === 0 ? true : undefined;
      const stored = store.document(lookup);
      // A version never changes, so waiting would not mend it.
      if (pinnedEntry) return matchesDraft(stored, draft);
      return this.needsNoChange(stored, draft) || undefined;
    }, this.destination.writer.visibleWithinMs);
    if (isConfirmed) return;
    throw new SecretRefError('failed', 'the store did not give back what was written, so no manifest was changed');
  }

  /** Where there are no versions, others may have written since, so only our own change can be looked for. */
  private needsNoChange(stored: Value, { before, document }: WriteDraft): boolean {
    if (!(stored instanceof Map) || hasRemovedKey(stored, before, document)) return false;
    return isSameValue(stored, this.applyChange(stored));
  }

  /** Returns undefined for a store whose references cannot name a version. */
  private async locateVersion(version: string): Promise<EntryLocator | undefined> {
    const { store, reference } = this.destination.target;
    if (!store.versions) return undefined;
    const pinned = await this.stores.authorize(store.versions.at(reference, version), { trusted: true });
    return pinned.entry;
  }

  private openStore(): Promise<CachedStore> {
    return this.stores.open(this.destination.target.reference.scheme);
  }
}

function needsWrite({ changesValues, stale }: WriteDraft): boolean {
  return changesValues || stale;
}

/** Credentials that may read an entry and nothing more can still find its values unchanged. */
function ignoreDenial(error: unknown): undefined {
  if (!(error instanceof SecretRefError) || error.code !== 'denied') throw error;
}

function matchesDraft(stored: Value, { before, document }: WriteDraft): boolean {
  return stored instanceof Map && hasAllTexts(stored, document) && !hasRemovedKey(stored, before, document);
}
