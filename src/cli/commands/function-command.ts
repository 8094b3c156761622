import { allOptionsOf, type FunctionDefinition } from '../../functions/definition.js';
import { FUNCTIONS } from '../../functions/registry.js';
import type { CommandDefinition, OperandDefinition } from '../command.js';
import { FINDINGS_OPTIONS, SINK_OPTIONS, SOURCE_OPTIONS } from '../io/options.js';
import { findFunctionConflicts } from '../io/validate-flags.js';

/** pre-commit appends the names of the staged files. */
const PATH_OPERANDS: OperandDefinition = {
  name: 'PATH',
  description: 'read these files or directories, as -f does',
  isOptional: true,
  isRepeatable: true,
};

export const FUNCTION_COMMANDS: readonly CommandDefinition[] = FUNCTIONS.map(toFunctionCommand);

/** The command that runs a function from its source to its sink. */
function toFunctionCommand(definition: FunctionDefinition): CommandDefinition {
  const { name, summary, prints, printsValues, examples, guide } = definition;
  const outputOptions = prints === 'findings' ? FINDINGS_OPTIONS : SINK_OPTIONS;
  return {
    name,
    summary,
    options: { ...allOptionsOf(definition), ...SOURCE_OPTIONS, ...outputOptions },
    operands: prints === 'findings' ? [PATH_OPERANDS] : [],
    passesArgumentsOn: true,
    prints,
    printsValues,
    examples,
    guide,
    findConflicts: (flags, operands) => findFunctionConflicts(definition, flags, operands),
    async run(flags, operands) {
      const { runFunctionCommand } = await import('../run-function.js');
      return runFunctionCommand(definition, flags, operands);
    },
  };
}
