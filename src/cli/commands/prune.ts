import type { OptionDefinitions } from '../../core/options/option.js';
import { DRY_RUN_OPTION, RUN_OPTIONS, YES_OPTION } from '../../core/options/run-options.js';
import { defineCommand } from '../command.js';
import { runOperation } from '../run-and-report.js';

const OPTIONS = {
  ...DRY_RUN_OPTION,
  ...YES_OPTION,
  filename: {
    type: 'list',
    value: 'PATH',
    short: 'f',
    description: 'only the stores at or under this path (default: the whole project)',
  },
  ...RUN_OPTIONS,
} as const satisfies OptionDefinitions;

export const PRUNE_COMMAND = defineCommand({
  name: 'prune',
  summary: "Remove the keys that nothing refers to from the project's SOPS stores",
  options: OPTIONS,
  prints: 'nothing',
  printsValues: false,
  examples: ['', '--dry-run', '-f overlays/dev --yes'],
  guide: 'guides/everyday.md#remove-a-secret',
  async run(options) {
    const { pruneStores } = await import('../../operations/prune/prune-stores.js');
    const { requireConsent } = await import('../io/confirm.js');
    const { filename: paths = [], dryRun, yes } = options;
    const request = { paths, dryRun, requireConsent: yes ? undefined : requireConsent };
    return runOperation(options, paths, (services) => pruneStores(request, services));
  },
});
