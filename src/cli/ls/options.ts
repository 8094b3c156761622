import type { OptionDefinitions, OptionValues } from '../../core/options/option.js';
import { RUN_OPTIONS } from '../../core/options/run-options.js';
import { TABLE_OUTPUT_OPTION } from '../io/options.js';

export const LS_OPTIONS = {
  unused: { type: 'boolean', description: 'list only the stored keys that nothing refers to' },
  ...TABLE_OUTPUT_OPTION,
  filename: {
    type: 'list',
    value: 'PATH',
    short: 'f',
    description: 'list only the keys that are used or stored at or under this path (default: the whole project)',
  },
  ...RUN_OPTIONS,
} as const satisfies OptionDefinitions;

export type LsOptions = OptionValues<typeof LS_OPTIONS>;
