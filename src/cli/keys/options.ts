import type { OptionDefinitions, OptionValues } from '../../core/options/option.js';
import { DRY_RUN_OPTION, RUN_OPTIONS, YES_OPTION } from '../../core/options/run-options.js';
import { TABLE_OUTPUT_OPTION } from '../io/options.js';

const FILE_OPTIONS = {
  filename: {
    type: 'list',
    value: 'PATH',
    short: 'f',
    description: 'work only on the SOPS files at or under this path (default: the whole project)',
  },
  ...RUN_OPTIONS,
} as const satisfies OptionDefinitions;

export const KEYS_ADD_OPTIONS = {
  name: {
    type: 'string',
    value: 'NAME',
    description: 'call the key so; one that is in already is only named, unless you give a PATH',
  },
  ...DRY_RUN_OPTION,
  ...RUN_OPTIONS,
} as const satisfies OptionDefinitions;

export const KEYS_CHANGE_OPTIONS = {
  ...DRY_RUN_OPTION,
  ...YES_OPTION,
  ...FILE_OPTIONS,
} as const satisfies OptionDefinitions;

export const KEYS_REMOVE_OPTIONS = {
  ...KEYS_CHANGE_OPTIONS,
  filename: {
    ...FILE_OPTIONS.filename,
    description: 'rewrite only the files at or under this path; the key still leaves every rule of .sops.yaml',
  },
} as const satisfies OptionDefinitions;

export const KEYS_LIST_OPTIONS = {
  ...TABLE_OUTPUT_OPTION,
  ...FILE_OPTIONS,
} as const satisfies OptionDefinitions;

export type KeysChangeOptions = OptionValues<typeof KEYS_CHANGE_OPTIONS>;
export type KeysListOptions = OptionValues<typeof KEYS_LIST_OPTIONS>;
export type KeysAddOptions = OptionValues<typeof KEYS_ADD_OPTIONS>;
