import type { Move } from '../../manifest/move-entries.js';
import { isSecret, type Resource } from '../../manifest/resource.js';
import { secretEntries } from '../../manifest/secret.js';
import { mayHoldValues } from '../../manifest/wants.js';
import { textAt } from '../../yaml/tree.js';
import type { Stage } from '../stage.js';
import type { Plan } from './plan.js';

/**
 * Reads the edited Secrets again and requires exactly the planned entries. The edited text is about to replace the
 * only other copy of the values, so a fault in editing must stop the run.
 */
export function verify(
  before: readonly Resource[],
  plans: readonly Plan[],
  moves: ReadonlyMap<Plan, readonly Move[]>,
  next?: Stage,
): Stage | undefined {
  if (moves.size === 0) return next;
  const planOf = new Map(plans.map((plan) => [plan.resource, plan]));
  const expected = before.filter(isSecret).map((secret) => {
    const plan = planOf.get(secret);
    const planned = plan && moves.get(plan);
    return planned && fingerprint(secret, planned, true);
  });
  return {
    wants: mayHoldValues,
    async run({ resources, report }) {
      const secrets = resources.filter(isSecret);
      for (const [index, entries] of expected.entries()) {
        const resource = secrets[index];
        if (entries !== undefined && (!resource || fingerprint(resource, [], false) !== entries)) {
          report.error(
            'failed',
            'the Secret could not be rewritten safely, so no manifest was changed; write it in plain block style',
            { resource },
          );
        }
      }
      return next;
    },
  };
}

function fingerprint(secret: Resource, moves: readonly Move[], skipShadowed: boolean): string {
  const moved = new Map(moves.map(({ entry, to }) => [entry.pair, to]));
  const entries = secretEntries(secret).filter(({ shadowed }) => !(skipShadowed && shadowed));
  const lines = entries.map(({ field, key, pair }) =>
    JSON.stringify([key, moved.get(pair) ?? { field, text: textAt(pair.value) ?? '' }]),
  );
  return lines.sort().join('\n');
}
