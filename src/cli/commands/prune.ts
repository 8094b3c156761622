import { defineCommand } from '../command.js';
import { PRUNE_OPTIONS } from '../prune/options.js';

export const PRUNE_COMMAND = defineCommand({
  name: 'prune',
  summary: "Remove the keys that nothing refers to from the project's SOPS stores",
  options: PRUNE_OPTIONS,
  prints: 'nothing',
  printsValues: false,
  examples: ['', '--dry-run', '-f overlays/dev --yes'],
  guide: 'guides/everyday.md#remove-a-secret',
  run: async (options) => (await import('../../operations/prune/prune-stores.js')).pruneStores(options),
});
