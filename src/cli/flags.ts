import { type Command, Option } from 'commander';
import { flagName, type OptionDefinition, type OptionDefinitions, type OptionValues } from '../core/options/option.js';
import { toSentence } from '../core/util/sentence.js';

/** Marks the hidden flag that `--switch=false` becomes. No argument can hold a NUL, so it cannot be typed. */
const SWITCHED_OFF = '\0false';
const FLAG_WITH_VALUE = /^(--[^=]+|-[a-zA-Z])=(.*)$/s;

type FlagValue = OptionValues[string];

/** A flag that knows its choices for completion. commander's own `choices` would word the help and the error. */
export class DefinedFlag extends Option {
  constructor(
    spelling: string,
    readonly definition: OptionDefinition,
  ) {
    super(spelling, describeFlag(definition));
    // `--no-pin` is a flag of its own here, not the negation of one.
    this.negate = false;
    if (definition.heading) this.helpGroup(`${definition.heading}:`);
  }
}

export function describeFlag({ type, description }: OptionDefinition): string {
  return toSentence(description) + (type === 'list' ? ' Repeatable.' : '');
}

/** Adds the flags to a command. The returned object and `problems` are filled as the command line is parsed. */
export function addFlags(command: Command, definitions: OptionDefinitions, problems: string[]): OptionValues {
  const values: Record<string, FlagValue> = {};
  for (const [name, definition] of Object.entries(definitions)) {
    if (definition.only === 'config') continue;
    const add = (flag: DefinedFlag, parse: (text: string) => FlagValue): void => {
      command.addOption(flag).on(`option:${flag.name()}`, (text: string) => {
        const problem = findValueProblem(name, definition, text, values[name]);
        if (problem) problems.push(problem);
        else values[name] = parse(text);
      });
    };
    const parse = (text: string): FlagValue => parseFlagValue(definition, text, values[name]);
    const { type, alias } = definition;

    add(new DefinedFlag(spellFlag(name, definition), definition), parse);
    if (alias) add(new DefinedFlag(flagName(alias), definition).hideHelp(), parse);
    if (type !== 'boolean') continue;
    for (const spelling of alias ? [name, alias] : [name]) {
      add(new DefinedFlag(flagName(spelling) + SWITCHED_OFF, definition).hideHelp(), () => false);
    }
  }
  return values;
}

/** Spells the flag as commander wants it, such as `-f, --filename <PATH>`. */
function spellFlag(name: string, { short, value }: OptionDefinition): string {
  const long = value ? `${flagName(name)} <${value}>` : flagName(name);
  return short ? `-${short}, ${long}` : long;
}

/** kubectl users write `--switch=false` and `-f=PATH`, which commander does not know. */
export function normalizeFlags(args: readonly string[], command: Command, problems: string[]): string[] {
  const flagsEnd = args.includes('--') ? args.indexOf('--') : args.length;
  const flags = args.slice(0, flagsEnd).flatMap((arg) => normalizeFlag(arg, command, problems));
  // commander would stop at a last flag that lacks its value, so it is given an empty one.
  const lacksValue = findOption(command, flags.at(-1))?.required;
  return [...flags, ...(lacksValue ? [''] : []), ...args.slice(flagsEnd)];
}

function normalizeFlag(arg: string, command: Command, problems: string[]): string[] {
  const [, flag, value] = FLAG_WITH_VALUE.exec(arg) ?? [];
  const option = findOption(command, flag);
  if (!option) return [withoutAttachedValue(arg)];
  if (option.required) return [`${option.long}=${value}`];
  if (value === 'true') return [`${option.long}`];
  if (value === 'false') return [`${option.long}${SWITCHED_OFF}`];
  problems.push(`${flag} takes no value but true or false`);
  return [];
}

/** An unknown flag is shown in the error, and its value may hold a credential. */
export function withoutAttachedValue(arg: string): string {
  return arg.replace(FLAG_WITH_VALUE, '$1');
}

function findOption(command: Command, flag: string | undefined): Option | undefined {
  return flag ? command.options.find(({ long, short }) => flag === long || flag === short) : undefined;
}

/** Says what is wrong with the text that was given for a flag. */
function findValueProblem(
  name: string,
  definition: OptionDefinition,
  text: string,
  previous: FlagValue,
): string | undefined {
  const { type, short, value = '', choices, findProblem } = definition;
  if (type === 'boolean') return undefined;
  const flag = flagName(name);
  const shortest = short ? `-${short}` : flag;
  if (text === '') return `${flag} needs a value, but it is empty`;
  // With NAME unset, `-n $NAME --dry-run` would otherwise write to the store.
  if (/^-\D/.test(text)) return `${flag} needs a value, but a flag follows it`;
  // Other commands take any number of files, so whoever names two expects both to count.
  if (typeof previous === 'string' && previous !== text && /^(?:FILE|DIR|PATH)$/.test(value))
    return `${shortest} takes one path here, and was given two`;
  if (choices && !choices.includes(text)) return `${shortest} must be ${choices.join(' or ')}`;
  if (type === 'integer' && !/^[1-9]\d{0,5}$/.test(text)) return `${flag} must be a whole number from 1 to 999999`;
  return findProblem?.(text);
}

/** `previous` is the value so far, for a flag that is given more than once. */
function parseFlagValue({ type }: OptionDefinition, text: string, previous: FlagValue): FlagValue {
  if (type === 'boolean') return true;
  if (type === 'list') return Array.isArray(previous) ? [...previous, text] : [text];
  return type === 'integer' ? Number(text) : text;
}
