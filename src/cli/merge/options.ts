import type { OptionDefinitions, OptionValues } from '../../core/options/option.js';
import { RUN_OPTIONS } from '../../core/options/run-options.js';

export const MERGE_OPTIONS = {
  ours: { type: 'list', value: 'KEY', description: 'where both sides changed this key, or FILE#/KEY, take our value' },
  theirs: {
    type: 'list',
    value: 'KEY',
    description: 'where both sides changed this key, or FILE#/KEY, take their value',
  },
  path: {
    type: 'string',
    value: 'FILE',
    description: "the file's path in the work tree, which git gives its merge driver",
  },
  dryRun: { type: 'boolean', description: 'say what would be merged, and write nothing' },
  ...RUN_OPTIONS,
} as const satisfies OptionDefinitions;

export type MergeOptions = OptionValues<typeof MERGE_OPTIONS>;
