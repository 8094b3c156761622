import type { OptionDefinitions, OptionValues } from './option.js';
import { parseTimeoutMs, WRONG_TIMEOUT } from './timeout.js';

export const STORE_OPTIONS = {
  allow: {
    type: 'list',
    value: 'PATTERN',
    only: 'flag',
    description: "allow the references that match, such as 'exec://./bin/token'",
  },
  policy: {
    type: 'string',
    value: 'FILE',
    only: 'flag',
    description: 'replace the default policy with the rules in this file',
  },
  concurrency: { type: 'integer', value: 'N', description: 'make at most this many store calls at once (default 16)' },
  timeout: {
    type: 'string',
    value: 'DURATION',
    description: 'give up on a store call after this time, such as 500ms or 2m (default 30s)',
    findProblem: (text) => (parseTimeoutMs(text) === undefined ? WRONG_TIMEOUT : undefined),
  },
} as const satisfies OptionDefinitions;

export const LOG_OPTIONS = {
  verbose: { type: 'boolean', short: 'v', description: 'log each store call, without its values' },
  quiet: { type: 'boolean', short: 'q', description: 'print only errors' },
} as const satisfies OptionDefinitions;

/** The options of every command that calls stores. */
export const RUN_OPTIONS = { ...STORE_OPTIONS, ...LOG_OPTIONS } as const;

export type RunOptions = OptionValues<typeof RUN_OPTIONS>;

export const DRY_RUN_OPTION = {
  dryRun: { type: 'boolean', description: 'say what would change, and write nothing' },
} as const satisfies OptionDefinitions;

export const YES_OPTION = {
  yes: { type: 'boolean', short: 'y', description: 'agree without being asked' },
} as const satisfies OptionDefinitions;
