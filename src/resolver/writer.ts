import { SecretRefError } from '../core/errors.js';
import type { FindingLocation } from '../core/finding-location.js';
import { mapWithProgress, withProgress } from '../core/progress.js';
import type { Report } from '../core/report.js';
import { getOrCreate } from '../core/util/get-or-create.js';
import type { Value, ValueMap } from '../core/value.js';
import { valueAt } from '../core/value.js';
import { parseReference } from '../reference/parse.js';
import type { EncryptionSettings } from '../sops/index.js';
import type { Destination } from './destination.js';
import { authorizeNewest, entryIdentity, withAccessParamsOf } from './entry-identity.js';
import type { WriteDraft } from './entry-update.js';
import { EntryUpdate } from './entry-update.js';
import type { PinnedUse, Rescue, RescuedValue } from './pin-rescue.js';
import { planRescues } from './pin-rescue.js';
import { formatPlacedReference } from './placed-reference.js';
import type { StoreReader } from './read-if-present.js';
import type { SlotChoice, SlotRefusal, SlotRequest } from './slot-chooser.js';
import { fillSlots } from './slot-chooser.js';

/** A value on its way into a store, for one site. */
export interface Placement extends SlotRequest {
  readonly destination: Destination;
  readonly location: FindingLocation;
  /** The folder of the site's file, from which its reference has to find the entry. */
  readonly folder?: string;
}

export interface PlacedValue extends SlotChoice {
  /** The version that holds it, where the store has versions. */
  readonly version: string | undefined;
  /** What the slot holds now. */
  readonly stored: Value | undefined;
}

/** An entry after a write, with all that its pinned references need to follow. */
export interface WrittenEntry {
  readonly destination: Destination;
  readonly version: string | undefined;
  readonly changesValues: boolean;
  /** It existed, and was encrypted anew. */
  readonly isReencrypted: boolean;
  /** The references that read these slots move to the new version although their value changes. */
  readonly rotatedSlots: readonly (readonly string[])[];
  readonly rescued: readonly RescuedValue[];
}

export interface WriteJob<Own extends Placement> {
  readonly placements: readonly Own[];
  /** Entries that get no value, and are written only if they lack a recipient. */
  readonly idleEntries?: readonly Pick<Placement, 'destination' | 'location'>[];
  readonly encryption?: EncryptionSettings;
  /** With it, an entry that would have to be encrypted anew is refused with this message. */
  readonly refusalToReencrypt?: string;
  readonly dryRun?: boolean;
  /** Why some files could not be searched for references. No value is replaced then. */
  readonly unread: readonly SecretRefError[];
  pinsOf(destination: Destination): readonly PinnedUse[];
  describeRefusal(refusal: SlotRefusal): string;
}

export interface WriteResult<Own extends Placement> {
  readonly placed: ReadonlyMap<Own, PlacedValue>;
  readonly entries: readonly WrittenEntry[];
}

/**
 * The one way by which a value gets into a store. Every entry is drafted before any is written, and each is read back.
 * It gives undefined after a reported failure, and no manifest may be changed then.
 */
export async function writeValues<Own extends Placement>(
  resolver: StoreReader,
  job: WriteJob<Own>,
  report: Report,
): Promise<WriteResult<Own> | undefined> {
  const pending = new Map<string, PendingEntry<Own>>();
  const pendingFor = (first: Pick<Placement, 'destination' | 'location'>): PendingEntry<Own> =>
    getOrCreate(pending, first.destination.id, () => new PendingEntry(resolver, job, report, first));
  for (const placement of job.placements) pendingFor(placement).placements.push(placement);
  for (const entry of job.idleEntries ?? []) pendingFor(entry);

  const commits = await mapWithProgress('opening stores', [...pending.values()], (entry) => entry.prepare());
  if (report.failed) return undefined;
  const placed = new Map<Own, PlacedValue>();
  const entries = await mapWithProgress('writing stores', commits, async (commit) => commit?.(placed));
  if (!report.failed && !job.dryRun) await proveReferences(resolver, placed, report);
  return report.failed ? undefined : { placed, entries: entries.filter((entry) => entry !== undefined) };
}

type Commit<Own> = (placed: Map<Own, PlacedValue>) => Promise<WrittenEntry | undefined>;

/** One entry on its way from a draft to the store. Its failures are reported, and give undefined. */
class PendingEntry<Own extends Placement> {
  readonly placements: Own[] = [];
  private rescues: readonly Rescue[] = [];
  private results = new Map<SlotRequest, SlotChoice | SlotRefusal>();
  /** The first fill tells what this run changes. A later one may see the run's own write. */
  private firstResults: typeof this.results | undefined;
  private document: ValueMap = new Map();

  constructor(
    private readonly resolver: StoreReader,
    private readonly job: WriteJob<Own>,
    private readonly report: Report,
    private readonly first: Pick<Placement, 'destination' | 'location'>,
  ) {}

  async prepare(): Promise<Commit<Own> | undefined> {
    const { resolver, job } = this;
    const { destination } = this.first;
    const encryption = job.encryption ?? { recipients: [], writeOnly: destination.isWriteOnly };
    const update = new EntryUpdate(resolver.stores, destination, encryption, (document) => this.fill(document));
    try {
      let draft = await update.draft();
      if (draft.stale && job.refusalToReencrypt) throw new SecretRefError('refused', job.refusalToReencrypt);
      this.rescues = await planRescues(resolver, destination, draft, job.pinsOf(destination), this.rotatedSlots());
      if (this.rescues.length > 0) draft = await update.draft();
      return (placed) => this.commit(update, draft, placed).catch((error: unknown) => this.reportFailure(error));
    } catch (error) {
      return this.reportFailure(error);
    }
  }

  private async commit(update: EntryUpdate, draft: WriteDraft, placed: Map<Own, PlacedValue>): Promise<WrittenEntry> {
    const version = this.job.dryRun ? undefined : await update.commit(draft);
    for (const placement of this.placements) {
      const choice = this.choiceFor(placement);
      if (choice) placed.set(placement, { ...choice, version, stored: valueAt(this.document, choice.slot) });
    }
    return {
      destination: this.first.destination,
      version,
      changesValues: draft.changesValues,
      isReencrypted: draft.stale,
      rotatedSlots: this.rotatedSlots(),
      rescued: this.rescues.map((rescue) => ({ ...rescue.from, newSlot: this.choiceFor(rescue)?.slot ?? [] })),
    };
  }

  /** It runs anew for each document that is read, since another writer may have taken a slot meanwhile. */
  private fill(document: ValueMap): void {
    this.document = document;
    this.results = fillSlots<SlotRequest>(document, [...this.placements, ...this.rescues]);
    this.firstResults ??= this.results;
    const results = [...this.results.values()];
    if (results.some((result) => 'reason' in result)) throw new SecretRefError('conflict', 'a value has no place');
    const [cause] = this.job.unread;
    if (cause && results.some((result) => 'outcome' in result && result.outcome === 'changed')) {
      throw new SecretRefError(cause.code, `${cause.message}; it may use the value, so that was not replaced`);
    }
  }

  private choiceFor(request: SlotRequest): SlotChoice | undefined {
    const [last, first] = [this.results.get(request), this.firstResults?.get(request)];
    if (!last || 'reason' in last) return undefined;
    return first && 'outcome' in first ? { ...last, outcome: first.outcome } : last;
  }

  /** A run that was killed after its write has left the pins behind, so a rotation counts even if it is unchanged. */
  private rotatedSlots(): (readonly string[])[] {
    return this.placements.flatMap((placement) => {
      const choice = this.choiceFor(placement);
      return choice && (choice.outcome === 'changed' || placement.ifUsed === 'rotate') ? [choice.slot] : [];
    });
  }

  private reportFailure(error: unknown): undefined {
    let isExplained = false;
    for (const placement of this.placements) {
      const result = this.results.get(placement);
      if (!result || !('reason' in result)) continue;
      this.report.error('conflict', this.job.describeRefusal(result), placement.location);
      isExplained = true;
    }
    if (!isExplained) this.report.addCaught(error, this.first.location);
  }
}

/** The entries have been read back. This proves that each new reference leads to its slot there, from its own file. */
async function proveReferences(
  { stores }: StoreReader,
  placed: ReadonlyMap<Placement, PlacedValue>,
  report: Report,
): Promise<void> {
  stores.workspace.clearCache();
  for (const [{ destination, folder, location }, value] of withProgress('checking references', [...placed])) {
    try {
      const reference = parseReference(formatPlacedReference(destination, value, new Map(), { noPin: true }));
      const found = await authorizeNewest(stores, withAccessParamsOf(destination.target, reference), {
        folder,
        trusted: true,
      });
      const isSameEntry = entryIdentity(found) === entryIdentity(destination.target);
      if (isSameEntry && JSON.stringify(found.fragment) === JSON.stringify(value.slot)) continue;
      report.error(
        'failed',
        'its reference would lead elsewhere, so no manifest was changed; choose another --to',
        location,
      );
    } catch (error) {
      report.addCaught(error, location);
    }
  }
}
