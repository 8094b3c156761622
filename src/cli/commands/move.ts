import type { OptionDefinitions } from '../../core/options/option.js';
import { DRY_RUN_OPTION, RUN_OPTIONS } from '../../core/options/run-options.js';
import { defineCommand } from '../command.js';
import { SOURCE_OPTIONS } from '../io/options.js';
import { runOperation } from '../run-and-report.js';

const OPTIONS = {
  to: { type: 'string', value: 'URI', description: 'copy the values here (default: where the project file says)' },
  from: {
    type: 'list',
    value: 'SCHEME',
    description: 'move only the references to this store, such as sops (default: every store that can be written)',
  },
  inPlace: { type: 'boolean', description: 'rewrite the files; it is needed unless --dry-run is given' },
  filename: { type: 'list', value: 'PATH', short: 'f', description: 'the same as giving PATH' },
  exclude: { ...SOURCE_OPTIONS.exclude, heading: undefined },
  namespace: {
    type: 'string',
    value: 'NAMESPACE',
    short: 'n',
    description: 'assume this namespace for resources that name none (default "default")',
  },
  relink: {
    type: 'boolean',
    description: 'after a rename, point references to a missing file or key at the store of their new path',
  },
  overwrite: { type: 'boolean', description: 'replace values in the destination that nothing refers to' },
  split: { type: 'boolean', description: 'give a value a key of its own where another Secret uses the usual one' },
  follow: {
    type: 'list',
    value: 'PLACE=PLACE',
    description: 'say which key a reference belongs to that lies equally near two',
  },
  noPin: { type: 'boolean', description: 'do not pin the new references' },
  ...DRY_RUN_OPTION,
  ...RUN_OPTIONS,
} as const satisfies OptionDefinitions;

export const MOVE_COMMAND = defineCommand({
  name: 'move',
  summary: 'Copy the values that files refer to into another store, and rewrite the references',
  options: OPTIONS,
  operands: [
    {
      name: 'PATH',
      description: 'the files and folders whose references move (default: the whole project)',
      isOptional: true,
      isRepeatable: true,
    },
  ],
  prints: 'nothing',
  printsValues: false,
  examples: ['--in-place', "overlays/prod --to 'vault://kv/{dir}/{name}' --in-place"],
  guide: 'guides/everyday.md#move-to-another-store',
  findConflicts({ inPlace, dryRun, filename = [] }, paths) {
    const conflicts: string[] = [];
    if (!inPlace && !dryRun)
      conflicts.push('move rewrites the files, so it needs --in-place; --dry-run shows the plan');
    if ([...paths, ...filename].includes('-')) conflicts.push('move needs files, since it rewrites them');
    return conflicts;
  },
  async run(options, operands) {
    const { moveValues } = await import('../../operations/move/move.js');
    const paths = [...operands, ...(options.filename ?? [])];
    return runOperation(options, paths, (services) => moveValues(paths, options, services));
  },
});
