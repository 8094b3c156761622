import type { OptionDefinitions } from '../../core/options/option.js';
import { RUN_OPTIONS } from '../../core/options/run-options.js';
import type { ListedKey } from '../../operations/ls/listed-keys.js';
import { formatReference } from '../../reference/format.js';
import { defineCommand } from '../command.js';
import { TABLE_OUTPUT_OPTION } from '../io/options.js';
import { formatTable } from '../io/table.js';
import { runOperation } from '../run-and-report.js';

const OPTIONS = {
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

export const LS_COMMAND = defineCommand({
  name: 'ls',
  summary: 'List each stored key, its pin, and where it is used',
  options: OPTIONS,
  prints: 'text',
  printsValues: false,
  examples: ['', '--unused', '-f overlays/prod -o json'],
  guide: 'guides/everyday.md#see-what-is-stored',
  async run(options) {
    const { listStoredKeys } = await import('../../operations/ls/list-stored-keys.js');
    const { filename: paths = [], unused = false } = options;
    return runOperation(options, paths, async (services) => {
      const keys = await listStoredKeys(paths, unused, services);
      if (options.output === 'json') return `${JSON.stringify({ keys: keys.map(toJsonRow) }, null, 2)}\n`;
      if (keys.length > 0) return formatTable([['STORE', 'KEY', 'PIN', 'USED IN'], ...keys.map(toTableRow)]);
      services.report.info(unused ? 'every stored key is in use' : 'nothing is stored');
      return '';
    });
  },
});

function storeOf({ reference }: ListedKey): string | undefined {
  return reference && formatReference({ ...reference, fragment: undefined });
}

function toJsonRow(listed: ListedKey): object {
  const { reference, key, pin, state, uses } = listed;
  return {
    reference: reference ? `ref+${formatReference(reference)}` : null,
    store: storeOf(listed) ?? null,
    key: key.join('/'),
    pin: pin ?? null,
    state,
    uses: uses.map(({ file, line }) => ({ file, line })),
  };
}

function toTableRow(listed: ListedKey): string[] {
  const { key, pin, state, uses } = listed;
  const places = uses.map(({ file, line }) => `${file}:${line}`).join(', ');
  const usedIn = {
    used: places,
    'maybe-used': `maybe ${places}`,
    unused: 'unused',
    missing: `${places} (not in the store)`,
  };
  return [storeOf(listed) ?? '(encrypted in place)', key.join('/') || '-', pin ?? '-', usedIn[state]];
}
