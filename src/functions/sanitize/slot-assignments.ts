import { SecretRefError } from '../../core/errors.js';
import type { FindingLocation } from '../../core/finding-location.js';
import { PROJECT_FILE } from '../../core/project.js';
import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { Resource } from '../../manifest/resource.js';
import { folderOf } from '../../manifest/resource-file.js';
import type { Destination } from '../../resolver/destination.js';
import { requesterFor } from '../pipeline/requester.js';
import type { StageContext } from '../pipeline/stage.js';
import type { SecretValue } from '../secrets/secret-values.js';
import { entryLocation } from '../secrets/secret-values.js';
import type { SecretPlan } from '../storing/plan.js';
import type { StoreRoute } from '../storing/route.js';
import type { StoredForm } from '../storing/stored-form.js';
import { storedFormOf } from '../storing/stored-form.js';
import type { SanitizeRequest } from './options.js';
import { SlotUsers } from './slot-users.js';

/** A value and the slot that it wants in an entry. */
export interface SlotAssignment {
  readonly plan: SecretPlan;
  readonly value: SecretValue;
  readonly destination: Destination;
  readonly slot: readonly string[];
  readonly form: StoredForm;
}

/** An entry, the first Secret that goes there, and every value that does. */
export interface EntryAssignments {
  readonly destination: Destination;
  readonly resource: Resource;
  readonly assignments: SlotAssignment[];
}

/** Gives each plain value a slot. With recipients to add, the entries of Secrets that are sanitized already count too. */
export async function assignSlots(
  context: StageContext,
  plans: readonly SecretPlan[],
  request: SanitizeRequest,
): Promise<EntryAssignments[]> {
  const hasRecipients = (request.recipient ?? []).length > 0;
  const entries = new Map<string, EntryAssignments>();
  const slots = new SlotBook(new SlotUsers(context, plans));
  // A Secret's own values get the plain slots before the layers over it do.
  for (const plan of plans.toSorted((a, b) => Number(a.isLayer) - Number(b.isLayer))) {
    const { resource, route, plain, name } = plan;
    if (route?.kind !== 'store' || (plain.length === 0 && !name)) continue;
    const destination = await findDestinationOf(context, plan, route);
    if (!destination) continue;
    if (hasRecipients && !destination.writer.isStale) {
      throw new SecretRefError('usage', '--recipient is only for a SOPS store or --encrypt');
    }
    const { assignments } = getOrCreate(entries, destination.id, () => ({ destination, resource, assignments: [] }));
    const clashes: SlotClash[] = [];
    for (const value of plain) {
      const { assignment, rival } = slots.assign(plan, value, destination);
      if (rival) clashes.push({ assignment, rival });
      else assignments.push(assignment);
    }
    reportClashes(context, clashes);
  }
  return [...entries.values()];
}

async function findDestinationOf(
  context: StageContext,
  plan: SecretPlan,
  route: StoreRoute,
): Promise<Destination | undefined> {
  const { resource, namespace } = plan;
  const requester = { ...requesterFor(context, resource, {}), namespace, trusted: route.isTrusted };
  try {
    const destination = await context.resolver.findDestination({ ...route, secret: plan, requester });
    if (!route.isTrusted) requireNoGeneratorFile(context, destination);
    return destination;
  } catch (error) {
    if (error instanceof SecretRefError && error.code === 'usage') throw error;
    context.report.addCaught(error, { resource });
    return undefined;
  }
}

/** Nobody has typed such a destination. `{file}.enc` is the file itself for a generator's `key.enc`. */
function requireNoGeneratorFile({ kustomizations: graph }: StageContext, { target, reference }: Destination): void {
  const reader = graph?.generatorReading(target.entry.path);
  if (!reader) return;
  throw new SecretRefError(
    'conflict',
    `the store would be ${reference.path}, which a generator of ${reader.resource.source.name} reads; rename that file, or give this one another destination in ${PROJECT_FILE}, such as "sops://{file}.store.enc"`,
  );
}

interface SlotClash {
  readonly assignment: SlotAssignment;
  /** It has the same slot, with a different value. */
  readonly rival: SlotAssignment;
}

/** Keeps two different values from getting one slot. */
class SlotBook {
  private readonly assigned = new Map<string, SlotAssignment>();

  constructor(private readonly users: SlotUsers) {}

  /** A patch may give a key another value than its Secret does, in the same store. It then gets the slot `KEY~2`. */
  assign(
    plan: SecretPlan,
    value: SecretValue,
    destination: Destination,
  ): { readonly assignment: SlotAssignment; readonly rival?: SlotAssignment } {
    const form = storedFormOf(value, plan);
    for (let count = 1; ; count++) {
      const slot = destination.slot(count === 1 ? value.entry.key : `${value.entry.key}~${count}`);
      const assignment = { plan, value, destination, slot, form };
      if (this.users.isTaken({ ...destination.reference, fragment: slot }, plan)) continue;
      const first = getOrCreate(this.assigned, JSON.stringify([destination.id, slot]), () => assignment);
      // Layers do not share a slot even with an equal value, so that each can be rotated by itself.
      if (first !== assignment && this.users.areKeptApart(plan, first.plan)) continue;
      return first.form.text === form.text ? { assignment } : { assignment, rival: first };
    }
  }
}

/** One error stands for all the keys of a Secret. */
function reportClashes({ report, projects }: StageContext, clashes: readonly SlotClash[]): void {
  const [first, ...others] = clashes;
  if (!first) return;
  const { namespace, name, resource } = first.rival.plan;
  const otherKeys = others.map(({ assignment }) => assignment.value.entry.key);
  const alsoFor = otherKeys.length > 0 ? ` (the same for ${formatNames(otherKeys)})` : '';
  const advice = projects?.projectAt(folderOf(resource))
    ? `put {file} or {dir} into the destination, or keep the two in different files`
    : 'sanitize them apart, each with a --to of its own, or run init, which gives each file a store';
  report.error(
    'conflict',
    `the Secret ${namespace}/${name} in ${resource.source.name} claims the same slot with a different value${alsoFor}; ${advice}`,
    assignmentLocation(first.assignment),
  );
}

export function assignmentLocation({ plan, value }: SlotAssignment): FindingLocation {
  return entryLocation(plan.resource, value.entry);
}
