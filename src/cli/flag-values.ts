import { flagName, type OptionDefinition, type OptionValues } from '../core/options/option.js';

export type FlagValue = OptionValues[string];

/** Says what is wrong with the text that was given for a flag. */
export function findValueProblem(name: string, definition: OptionDefinition, text: string): string | undefined {
  const { type, short, choices, findProblem } = definition;
  if (type === 'boolean') return undefined;
  const flag = flagName(name);
  if (text === '') return `${flag} needs a value, but it is empty`;
  // With NAME unset, `-n $NAME --dry-run` would otherwise write to the store.
  if (/^-\D/.test(text)) return `${flag} needs a value, but a flag follows it`;
  if (choices && !choices.includes(text)) return `${short ? `-${short}` : flag} must be ${choices.join(' or ')}`;
  if (type === 'integer' && !/^[1-9]\d{0,5}$/.test(text)) return `${flag} must be a whole number from 1 to 999999`;
  return findProblem?.(text);
}

/** `previous` is the value so far, for a flag that is given more than once. */
export function parseFlagValue({ type }: OptionDefinition, text: string, previous: FlagValue): FlagValue {
  if (type === 'boolean') return true;
  if (type === 'list') return Array.isArray(previous) ? [...previous, text] : [text];
  return type === 'integer' ? Number(text) : text;
}
