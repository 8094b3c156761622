import { defineCommand } from '../command.js';
import { findMoveConflicts, MOVE_OPTIONS } from '../move/options.js';

export const MOVE_COMMAND = defineCommand({
  name: 'move',
  summary: 'Copy the values that files refer to into another store, and rewrite the references',
  options: MOVE_OPTIONS,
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
  findConflicts: findMoveConflicts,
  run: async (options, paths) => (await import('../../operations/move/move-values.js')).moveValues(paths, options),
});
