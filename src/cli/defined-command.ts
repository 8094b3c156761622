import { Command, type ParseOptionsResult } from 'commander';
import type { OptionValues } from '../core/options/option.js';
import { didYouMean } from '../core/util/suggest.js';
import type { CommandDefinition } from './command.js';
import { addFlags, normalizeFlags } from './flags.js';

/** An unknown flag's value may start with a dash, and must not be shown as one more unknown flag. */
const PLAIN_FLAG = /^(?:--[a-z][a-z-]{0,40}|-[a-zA-Z])$/;

/** The parser of one command. It reports all wrong flags at once, where commander would stop at the first. */
export class DefinedCommand extends Command {
  private readonly problems: string[] = [];
  /** It is filled as the command line is parsed. */
  readonly values: OptionValues;

  constructor(
    name: string,
    private readonly definition: CommandDefinition,
  ) {
    super(name);
    this.values = addFlags(this, definition.options, this.problems);
  }

  override parseOptions(args: string[]): ParseOptionsResult {
    const parsed = super.parseOptions(normalizeFlags(args, this, this.problems));
    const asksForHelp = parsed.unknown.some((arg) => arg === '--help' || arg === '-h');
    if (asksForHelp) return parsed;

    const conflicts = this.definition.findConflicts?.(this.values, parsed.operands) ?? [];
    const problems = new Set([...this.describeUnknownFlags(parsed.unknown), ...this.problems, ...conflicts]);
    if (problems.size > 0) this.error([...problems].map((problem) => `error: ${problem}`).join('\n'));
    return parsed;
  }

  /** `unparsed` starts with the first unknown flag, and goes on with each later word that is no known flag. */
  private describeUnknownFlags(unparsed: readonly string[]): string[] {
    const flagsEnd = unparsed.includes('--') ? unparsed.indexOf('--') : unparsed.length;
    const flags = unparsed.slice(0, flagsEnd).filter((arg, index) => index === 0 || PLAIN_FLAG.test(arg));
    const known = this.options.flatMap(({ long, hidden }) => (long && !hidden ? [long.slice('--'.length)] : []));
    return flags.map((flag) => {
      const suggestion = flag.startsWith('--') ? didYouMean(flag.slice('--'.length), known) : '';
      return `unknown option '${flag}'${suggestion.replace('"', '"--')}`;
    });
  }
}
