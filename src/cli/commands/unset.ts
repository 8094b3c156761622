import { DRY_RUN_OPTION, RUN_OPTIONS } from '../../core/options/run-options.js';
import { defineCommand } from '../command.js';
import { toKeySelector } from '../io/key-selector.js';
import { KEY_FILE_OPTIONS } from '../io/options.js';
import { runOperation } from '../run-and-report.js';

export const UNSET_COMMAND = defineCommand({
  name: 'unset',
  summary: 'Remove a key from a file, also from an encrypted one; a stored value stays for prune',
  options: {
    ...KEY_FILE_OPTIONS,
    shared: { type: 'boolean', description: 'change a file that links lead to, for all of them' },
    ...DRY_RUN_OPTION,
    ...RUN_OPTIONS,
  },
  operands: [{ name: 'KEY', description: "a Secret's key or a dotted path in FILE" }],
  prints: 'nothing',
  printsValues: false,
  examples: ['-f db.yaml password', '-f api.env TOKEN --dry-run', "-f values.yaml 'env[name=TOKEN]'"],
  guide: 'guides/everyday.md#remove-a-secret',
  findConflicts: ({ filename }) =>
    filename === undefined || filename === '-' ? ['unset needs -f and the file that has the key'] : [],
  async run(options, [key = '']) {
    const selector = toKeySelector(key, options) ?? { file: '', key };
    const { unsetKey } = await import('../../operations/unset/unset-key.js');
    return runOperation(options, [selector.file], (services) => unsetKey({ ...options, ...selector }, services));
  },
});
