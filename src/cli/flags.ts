import { type Command, Option } from 'commander';
import {
  flagName,
  type OptionDefinition,
  type OptionDefinitions,
  type OptionValues,
} from '../functions/definitions.js';

/** Adds the flags to a command, and returns a function that reads their values once it has been parsed. */
export function addFlags<D extends OptionDefinitions>(
  command: Command,
  definitions: D,
  heading?: string,
): () => OptionValues<D> {
  const values: Record<string, unknown> = {};
  for (const [name, definition] of Object.entries(definitions)) {
    if (definition.only === 'config') continue;
    const { type, short, alias, value, description } = definition;
    const add = (flags: string, hidden: boolean, read: (text: string) => unknown): void => {
      const option = new Option(flags, description + (type === 'list' ? '; repeatable' : '')).hideHelp(hidden);
      // `--no-pin` is a flag of its own here, not the negation of one.
      option.negate = false;
      command.addOption(heading ? option.helpGroup(heading) : option).on(`option:${option.name()}`, (text: string) => {
        values[name] = read(text);
      });
    };
    const read = (text: string): unknown => convert(command, definition, flagName(name), text, values[name]);
    add(`${short ? `-${short}, ` : ''}${flagName(name)}${value ? ` <${value}>` : ''}`, false, read);
    if (alias) add(flagName(alias), true, read);
    if (type === 'boolean')
      for (const each of alias ? [name, alias] : [name]) add(flagName(each) + SWITCHED_OFF, true, () => false);
  }
  return () => values as OptionValues<D>;
}

const SWITCHED_OFF = ':false';

/** kubectl users write `--flag=true` and `--flag=false`, which commander does not know. */
export function spellOutBooleans(args: readonly string[], command: Command | undefined): string[] {
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  return args.map((arg, index) => {
    const [, flag, value] = (index < end && /^(--?[a-zA-Z-]+)=(.*)$/s.exec(arg)) || [];
    const option = flag && command?.options.find(({ long, short }) => flag === long || flag === short);
    if (!option) return arg;
    if (option.required) return `${option.long}=${value}`;
    return value === 'true' ? `${option.long}` : value === 'false' ? option.long + SWITCHED_OFF : arg;
  });
}

function convert(command: Command, { type }: OptionDefinition, flag: string, text: string, previous: unknown): unknown {
  if (type === 'boolean') return true;
  if (type === 'list') return [...(Array.isArray(previous) ? previous : []), text];
  if (type === 'string') return text;
  if (!/^[1-9]\d{0,5}$/.test(text)) command.error(`error: ${flag} must be a whole number above 0`);
  return Number(text);
}
