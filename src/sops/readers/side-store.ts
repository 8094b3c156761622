import { SecretRefError } from '../../core/errors.js';
import { sideStoresOf, usualStoreOf } from '../../core/side-store.js';
import { type SopsContext, shownPath } from '../context.js';
import { isSameKeyGroups } from '../keys/master-key.js';
import { spellRuleFor } from '../rules/add-to-config.js';
import { rulesOfRun } from '../rules/config-finder.js';

/** The path for a new store beside this one, where the rules name the same readers: nobody gains the value or lacks it. */
export function chooseSideStore(store: string, id: string, context: SopsContext): string {
  const finder = rulesOfRun(context);
  const rule = finder.bindingRuleFor(usualStoreOf(store));
  const shown = shownPath(usualStoreOf(store), context);
  if (!rule) {
    throw new SecretRefError(
      'refused',
      `no rule in .sops.yaml says who may read ${shown}, and --write-only encrypts for those; add one, or where there is no .sops.yaml, run \`kubectl secretref init\``,
    );
  }
  const candidates = sideStoresOf(store, id);
  const chosen = candidates.find((path) => {
    const own = finder.bindingRuleFor(path);
    return own && isSameKeyGroups(own, rule);
  });
  if (chosen !== undefined) return chosen;
  const advised = spellRuleFor(rule.config, candidates[0], rule).replace(id, '[0-9a-f]+');
  throw new SecretRefError(
    'refused',
    `a new store beside ${shown} would not get its readers; put this rule first in ${shownPath(rule.config.path, context)}: ${advised}`,
  );
}
