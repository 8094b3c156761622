import { flagName, type OptionDefinition, type OptionValues } from '../core/options/option.js';
import type { CommandDefinition } from './command.js';
import { type FlagValue, findValueProblem, parseFlagValue } from './flag-values.js';

/** A command with correct flags and no operands, such as `hydrate -f app.yaml`. */
export interface SimpleCall {
  readonly command: CommandDefinition;
  readonly flags: OptionValues;
}

/**
 * Reads the usual command line without commander, which takes longer to load than a small run takes to work.
 * It gives up on every other form and on every mistake, so commander alone words the errors.
 */
export function parseSimpleCall(
  commands: readonly CommandDefinition[],
  args: readonly string[],
): SimpleCall | undefined {
  const [name, ...words] = args;
  const command = commands.find((each) => each.name === name);
  if (!command || command.operands?.some(({ isOptional }) => !isOptional)) return undefined;
  const flags = parseFlags(command, words);
  if (!flags) return undefined;
  const conflicts = command.findConflicts?.(flags, []) ?? [];
  return conflicts.length === 0 ? { command, flags } : undefined;
}

function parseFlags(command: CommandDefinition, words: readonly string[]): OptionValues | undefined {
  const flags: Record<string, FlagValue> = {};
  const remaining = words.values();
  for (const word of remaining) {
    const [name, definition] = findOptionSpelled(word, command) ?? [];
    if (!name || !definition) return undefined;
    const text = definition.type === 'boolean' ? '' : (remaining.next().value ?? '');
    if (findValueProblem(name, definition, text)) return undefined;
    flags[name] = parseFlagValue(definition, text, flags[name]);
  }
  return flags;
}

function findOptionSpelled(word: string, { options }: CommandDefinition): [string, OptionDefinition] | undefined {
  const flags = Object.entries(options).filter(([, { only }]) => only !== 'config');
  if (word.startsWith('--')) return flags.find(([name]) => word === flagName(name));
  return flags.find(([, { short }]) => short !== undefined && word === `-${short}`);
}
