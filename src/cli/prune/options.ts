import type { OptionDefinitions, OptionValues } from '../../core/options/option.js';
import { DRY_RUN_OPTION, RUN_OPTIONS, YES_OPTION } from '../../core/options/run-options.js';

export const PRUNE_OPTIONS = {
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

export type PruneOptions = OptionValues<typeof PRUNE_OPTIONS>;
