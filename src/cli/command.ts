import type { OptionDefinitions, OptionValues } from '../core/options/option.js';

/** All that the parser, help, completion, the reference docs and the leak test know about a command. */
export interface CommandDefinition<Options extends OptionDefinitions = OptionDefinitions> {
  /** A subcommand has two words, such as `keys add`, and a `groupSummary`. */
  readonly name: string;
  readonly summary: string;
  /** What help says of the first word of a subcommand. */
  readonly groupSummary?: string;
  readonly options: Options;
  readonly operands?: readonly OperandDefinition[];
  /** The arguments after `--` are for another program, and follow the operands. */
  readonly passesArgumentsOn?: boolean;
  /** What goes to stdout. Messages always go to stderr. */
  readonly prints: 'manifests' | 'findings' | 'text' | 'nothing';
  /** Whether stdout is meant to hold secret values. */
  readonly printsValues: boolean;
  /** The arguments of each example, after the command's name. */
  readonly examples: readonly string[];
  /** The page under docs/ that explains it. */
  readonly guide: string;
  /** Names the flags and operands that do not go together. They are reported with the other wrong flags. */
  findConflicts?(options: OptionValues<Options>, operands: readonly string[]): string[];
  /** Resolves to the exit code. The definitions are loaded together, so import heavy modules only in here. */
  run(options: OptionValues<Options>, operands: readonly string[]): Promise<number>;
}

export interface OperandDefinition {
  /** The word that stands for it in help. `PATH`, `FILE` and `DIR` are completed from the disk. */
  readonly name: string;
  readonly description: string;
  readonly isOptional?: boolean;
  readonly isRepeatable?: boolean;
  readonly choices?: readonly string[];
}

/** Gives `run` the types of the command's options. */
export function defineCommand<const Options extends OptionDefinitions>(
  definition: CommandDefinition<Options>,
): CommandDefinition {
  return definition;
}

/** The operand as a usage line writes it, such as `<TEXT>` or `[PATH...]`. */
export function formatOperand({ name, isOptional, isRepeatable }: OperandDefinition): string {
  const word = isRepeatable ? `${name}...` : name;
  return isOptional ? `[${word}]` : `<${word}>`;
}
