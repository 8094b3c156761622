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

/** No argument can hold a NUL, so this spelling cannot be typed. */
const SWITCHED_OFF = '\0false';

/** kubectl users write `--switch=false` and `-f=PATH`, which commander does not know. */
export function spellOutFlags(args: readonly string[], command: Command): string[] {
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  return args.map((arg, index) => {
    const [, flag, value] = (index < end && /^(--[^=]+|-[a-zA-Z])=(.*)$/s.exec(arg)) || [];
    if (!flag) return arg;
    const option = command.options.find(({ long, short }) => flag === long || flag === short);
    // commander would print an unknown flag with its value, which may hold a credential.
    if (!option) return flag;
    if (option.required) return `${option.long}=${value}`;
    if (value !== 'true' && value !== 'false') command.error(`error: ${flag} takes no value but true or false`);
    return `${option.long}${value === 'true' ? '' : SWITCHED_OFF}`;
  });
}

function convert(command: Command, { type }: OptionDefinition, flag: string, text: string, previous: unknown): unknown {
  if (type === 'boolean') return true;
  // With NAME unset, `-n $NAME --dry-run` would otherwise write to the store.
  if (/^$|^-\D/.test(text))
    command.error(`error: ${flag} needs a value, but ${text ? 'a flag follows it' : 'it is empty'}`);
  if (type === 'list') return [...(Array.isArray(previous) ? previous : []), text];
  if (type === 'string') return text;
  if (!/^[1-9]\d{0,5}$/.test(text)) command.error(`error: ${flag} must be a whole number above 0`);
  return Number(text);
}
