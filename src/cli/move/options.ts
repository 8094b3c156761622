import type { OptionDefinitions, OptionValues } from '../../core/options/option.js';
import { DRY_RUN_OPTION, RUN_OPTIONS } from '../../core/options/run-options.js';
import { SOURCE_OPTIONS } from '../io/options.js';

export const MOVE_OPTIONS = {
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
    description: 'after a rename, point references to a missing file at the store of their new path',
  },
  overwrite: { type: 'boolean', description: 'replace values in the destination that nothing refers to' },
  noPin: { type: 'boolean', description: 'do not pin the new references' },
  ...DRY_RUN_OPTION,
  ...RUN_OPTIONS,
} as const satisfies OptionDefinitions;

export type MoveOptions = OptionValues<typeof MOVE_OPTIONS>;

export function findMoveConflicts({ inPlace, dryRun, filename = [] }: MoveOptions, paths: readonly string[]): string[] {
  const conflicts: string[] = [];
  if (!inPlace && !dryRun) conflicts.push('move rewrites the files, so it needs --in-place; --dry-run shows the plan');
  if ([...paths, ...filename].includes('-')) conflicts.push('move needs files, since it rewrites them');
  return conflicts;
}
