import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { folderOf } from '../../manifest/resource-file.js';
import type { StageContext } from '../pipeline/stage.js';
import type { SecretPlan } from '../storing/plan.js';
import type { SanitizeRequest } from './options.js';
import type { SlotOutcome, StoredEntry } from './store-values.js';

/** Says for each Secret which keys were new, changed or unchanged. */
export function summarizeStored(
  context: StageContext,
  stored: readonly StoredEntry[],
  { dryRun, recipient }: SanitizeRequest,
): void {
  const { report } = context;
  const keysByPlan = new Map<SecretPlan, Map<SlotOutcome, string[]>>();
  for (const { assignments, outcomes } of stored) {
    for (const [index, { plan, value }] of assignments.entries()) {
      const keysByOutcome = getOrCreate(keysByPlan, plan, () => new Map<SlotOutcome, string[]>());
      getOrCreate(keysByOutcome, outcomes[index] ?? 'new', () => []).push(value.entry.key);
    }
  }
  for (const [{ resource }, keysByOutcome] of keysByPlan) {
    const lists = [...keysByOutcome].map(([outcome, keys]) => {
      const label = outcome === 'kept' ? 'unchanged, stored value kept' : outcome;
      return `${label}: ${keys.join(', ')}`;
    });
    report.info(lists.join('; '), { resource });
  }
  if (keysByPlan.size === 0) report.info('no plain values to move');

  // In a project nobody has typed the stores' names.
  const inProject = stored.filter(
    ({ written, resource }) => written && context.projects?.projectAt(folderOf(resource)),
  );
  const storeNames = inProject.map(({ destination: { reference } }) => `${reference.scheme}://${reference.path}`);
  if (storeNames.length > 0) report.info(`${dryRun ? 'would store' : 'stored'} in: ${formatNames(storeNames)}`);

  const reencrypted = stored.filter((entry) => entry.reencrypted).map(({ destination }) => destination.reference.path);
  if (reencrypted.length > 0) report.info(`now encrypted for every recipient: ${reencrypted.join(', ')}`);
  else if (recipient?.length && !stored.some(({ written }) => written)) {
    report.info("no recipient was added: each is there already, or --to does not name these Secrets' store");
  }
  if (dryRun) report.info('dry run: nothing was written');
}
