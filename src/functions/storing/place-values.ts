import { SecretRefError } from '../../core/errors.js';
import type { FindingLocation } from '../../core/finding-location.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { isSameValue, type Value, type ValueMap, valueAt } from '../../core/value.js';
import type { UseIndex } from '../../project/use-index.js';
import { formatReference } from '../../reference/format.js';
import type { Reference } from '../../reference/reference.js';
import type { Destination } from '../../resolver/destination.js';
import { holdsText, setSlot } from '../../resolver/slots.js';
import { pinnedReference } from '../../resolver/versions.js';
import type { StageServices } from '../pipeline/stage.js';

/** A value that needs a slot in an entry. */
export interface Placement {
  readonly destination: Destination;
  /** It is passed to `destination.slot`. */
  readonly key: string;
  readonly value: Value;
  /**
   * What happens if the slot holds another value. `next` goes on to `KEY~2`, and also does so to avoid sharing an equal
   * value with another reference. `overwrite` replaces only a value that nothing refers to.
   */
  readonly ifTaken: 'next' | 'refuse' | 'overwrite';
  readonly location: FindingLocation;
}

export interface PlacedValue {
  readonly slot: readonly string[];
  /** The version that holds it, where the store has versions. */
  readonly version: string | undefined;
  /** Whether the entry had to be written. */
  readonly written: boolean;
}

interface PlacementOptions {
  readonly uses: UseIndex;
  readonly dryRun?: boolean;
}

/**
 * Stores values where no reference of the tree changes its value through that, and reads them back. No entry is
 * written unless all can be. It is undefined after a reported failure.
 */
export async function storeInFreeSlots(
  { resolver, report }: StageServices,
  placements: readonly Placement[],
  options: PlacementOptions,
): Promise<Map<Placement, PlacedValue> | undefined> {
  const byEntry = new Map<string, Placement[]>();
  for (const placement of placements) getOrCreate(byEntry, placement.destination.id, () => []).push(placement);
  const placed = new Map<Placement, PlacedValue>();

  const draftEntry = async (members: readonly Placement[]): Promise<(() => Promise<void>) | undefined> => {
    const [first] = members;
    if (!first) return undefined;
    const chooser = new SlotChooser(members, options.uses);
    const reportFailure = (error: unknown): undefined => {
      for (const { location } of chooser.refused.length > 0 ? chooser.refused : [first])
        report.addCaught(error, location);
    };
    const update = await resolver.startUpdate(first.destination, { recipients: [] }, (document) =>
      chooser.fill(document),
    );
    const draft = await update.draft().catch(reportFailure);
    if (!draft) return undefined;
    return async () => {
      const version = options.dryRun ? undefined : await update.commit(draft).catch(reportFailure);
      for (const [member, slot] of chooser.slots) placed.set(member, { slot, version, written: draft.changesValues });
    };
  };

  const commits = await Promise.all([...byEntry.values()].map(draftEntry));
  if (report.failed) return undefined;
  await Promise.all(commits.map((commit) => commit?.()));
  return report.failed ? undefined : placed;
}

/** Chooses anew for each document that it is given, since another writer may have taken a slot meanwhile. */
class SlotChooser {
  slots = new Map<Placement, readonly string[]>();
  refused: Placement[] = [];

  constructor(
    private readonly placements: readonly Placement[],
    private readonly uses: UseIndex,
  ) {}

  fill(document: ValueMap): void {
    const claimed = new Set<string>();
    this.slots = new Map();
    this.refused = [];
    for (const placement of this.placements) {
      const slot = this.choose(document, placement, claimed);
      if (!slot) {
        this.refused.push(placement);
        continue;
      }
      if (!holdsValue(valueAt(document, slot), placement.value)) setSlot(document, slot, placement.value);
      claimed.add(JSON.stringify(slot));
      this.slots.set(placement, slot);
    }
    if (this.refused.length > 0) throw new SecretRefError('conflict', SLOT_TAKEN);
  }

  private choose(document: ValueMap, placement: Placement, claimed: ReadonlySet<string>): string[] | undefined {
    const { destination, key, value, ifTaken } = placement;
    for (let count = 1; ; count++) {
      const slot = destination.slot(count === 1 ? key : `${key}~${count}`);
      const stored = valueAt(document, slot);
      if (stored === undefined) return slot;
      const isInUse =
        claimed.has(JSON.stringify(slot)) ||
        this.uses.ofKey(destination.target, slot).some(({ isIncidental }) => !isIncidental);
      const isEqual = holdsValue(stored, value);
      if (ifTaken === 'next' && (isInUse || !isEqual)) continue;
      // A map there belongs to another layout, and replacing it would drop its keys.
      const mayReplace = ifTaken === 'overwrite' && !isInUse && !(stored instanceof Map);
      return isEqual || mayReplace ? slot : undefined;
    }
  }
}

const SLOT_TAKEN =
  'the destination already has a different value under this key. If it belongs to another Secret of the same name, put {dir} or {file} into the destination; ' +
  'if it is old and nothing refers to it, pass --overwrite';

function holdsValue(stored: Value | undefined, value: Value): boolean {
  return typeof value === 'string' ? holdsText(stored, value) : isSameValue(stored, value);
}

/** The reference to a placed value, without its prefix. */
export function formatPlacedReference(
  { reference, target }: Destination,
  { slot, version }: PlacedValue,
  params: Reference['params'],
  { noPin, wildcard }: { readonly noPin?: boolean; readonly wildcard?: boolean },
): string {
  const unpinned = { ...reference, params: new Map([...reference.params, ...params]), fragment: slot, wildcard };
  return formatReference(noPin ? unpinned : pinnedReference(target.store, unpinned, version));
}

/** Gives a name such as `vault://kv/prod/db`. */
export function nameOfStore({ reference }: Destination): string {
  return `${reference.scheme}://${reference.path}`;
}
