import { type CommandDefinition, defineCommand } from '../command.js';
import { KEYS_ADD_OPTIONS, KEYS_CHANGE_OPTIONS, KEYS_LIST_OPTIONS, KEYS_REMOVE_OPTIONS } from '../keys/options.js';

const SHARED = {
  groupSummary: "Show and change who can open the project's SOPS stores and encrypted Secrets",
  prints: 'text',
  printsValues: false,
} as const;

const KEY_OPERAND = {
  name: 'KEY',
  description: 'an age or SSH public key, a PGP fingerprint, a KMS key, or the name that .sops.yaml gives to one',
};

const loadChange = () => import('../keys/change-keys.js');

export const KEYS_COMMANDS: readonly CommandDefinition[] = [
  defineCommand({
    ...SHARED,
    name: 'keys list',
    summary: 'List each key and the files that it opens',
    options: KEYS_LIST_OPTIONS,
    examples: ['', '-o json'],
    guide: 'guides/teams.md#see-who-has-access',
    run: async (options) => (await import('../keys/list-keys.js')).listKeys(options),
  }),
  defineCommand({
    ...SHARED,
    name: 'keys add',
    summary: 'Let a key open SOPS files, and put it into .sops.yaml for those made later',
    options: KEYS_ADD_OPTIONS,
    operands: [
      KEY_OPERAND,
      {
        name: 'PATH',
        description: 'the folders and files that it may open (default: all)',
        isOptional: true,
        isRepeatable: true,
      },
    ],
    prints: 'nothing',
    examples: ['age1... --name alice', 'age1... overlays/dev --name bob', 'bob overlays/staging'],
    guide: 'guides/teams.md#let-someone-in',
    run: async (options, [key = '', ...paths]) => (await import('../keys/add-key.js')).runAddKey(key, paths, options),
  }),
  defineCommand({
    ...SHARED,
    name: 'keys remove',
    summary: 'Shut a key out, make new data keys, and list the values to rotate',
    options: KEYS_REMOVE_OPTIONS,
    operands: [KEY_OPERAND],
    examples: ['bob', 'age1...'],
    guide: 'guides/teams.md#shut-someone-out',
    run: async (options, [key = '']) => (await loadChange()).shutOutReaders(key, options),
  }),
  defineCommand({
    ...SHARED,
    name: 'keys sync',
    summary: 'Give each SOPS file the recipients that .sops.yaml names, and a data key of its own',
    options: KEYS_CHANGE_OPTIONS,
    examples: ['', '--dry-run'],
    guide: 'guides/teams.md#follow-sopsyaml',
    run: async (options) => (await loadChange()).shutOutReaders(undefined, options),
  }),
];
