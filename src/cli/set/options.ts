import type { OptionDefinitions, OptionValues } from '../../core/options/option.js';
import { DRY_RUN_OPTION, RUN_OPTIONS } from '../../core/options/run-options.js';
import { KEY_FILE_OPTIONS } from '../io/options.js';

export const SET_OPTIONS = {
  ...KEY_FILE_OPTIONS,
  fromFile: {
    type: 'string',
    value: 'PATH',
    description: 'take the value from this file, or with - from stdin, byte for byte',
  },
  fromDotenv: {
    type: 'string',
    value: 'PATH',
    description: "set every variable of an application's .env, or with - of stdin, in one write",
  },
  generate: { type: 'integer', value: 'LENGTH', description: 'make up a value of letters and digits' },
  overwrite: { type: 'boolean', description: 'let --generate replace a value' },
  allowEmpty: { type: 'boolean', description: 'accept an empty value' },
  create: {
    type: 'boolean',
    description: 'accept a new key that is nearly an existing one, or a reference whose key the store lacks',
  },
  shared: { type: 'boolean', description: 'change a value that other files use too, for all of them' },
  split: { type: 'boolean', description: 'give this file a value of its own, and leave the old one to the others' },
  follow: {
    type: 'list',
    value: 'PLACE=PLACE',
    description: 'say which key a reference belongs to that lies equally near two',
  },
  to: { type: 'string', value: 'URI', description: 'where a new or split key goes (default: as the project says)' },
  writeOnly: {
    type: 'boolean',
    description: 'without a key for the store, put the value into a new one for the same readers',
  },
  noPin: { type: 'boolean', description: 'write a new reference without a version' },
  ...DRY_RUN_OPTION,
  ...RUN_OPTIONS,
} as const satisfies OptionDefinitions;

export type SetOptions = OptionValues<typeof SET_OPTIONS>;

export function findSetConflicts(options: SetOptions, operands: readonly string[]): string[] {
  const { generate, fromFile, fromDotenv, writeOnly, shared, split, filename } = options;
  const conflicts: string[] = [];
  if (generate !== undefined && fromFile !== undefined) conflicts.push('--generate and --from-file exclude each other');
  if (fromDotenv === undefined && operands.length === 0) conflicts.push("missing required argument 'KEY'");
  if (fromDotenv !== undefined && (operands.length > 0 || generate !== undefined || fromFile !== undefined)) {
    conflicts.push('--from-dotenv gives the keys and values, so it takes no KEY, --generate or --from-file');
  }
  if (filename === undefined && (fromDotenv !== undefined || writeOnly)) {
    conflicts.push(`${writeOnly ? '--write-only' : '--from-dotenv'} goes with -f FILE`);
  }
  if (shared && split) conflicts.push('--shared and --split exclude each other');
  if (filename === '-') conflicts.push('-f needs a file, since set rewrites it');
  return conflicts;
}
