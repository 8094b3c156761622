import { SecretRefError } from '../core/errors.js';
import type { OptionDefinition, OptionDefinitions, OptionValues } from '../core/options/option.js';
import { flagName } from '../core/options/option.js';
import { parseGoBoolean } from '../core/util/go-boolean.js';
import { didYouMean } from '../core/util/suggest.js';

export interface ParsedGoFlags<D extends OptionDefinitions> {
  readonly flags: OptionValues<D> & { readonly help?: boolean };
  readonly operands: readonly string[];
}

const HELP: OptionDefinitions = { help: { type: 'boolean', short: 'h', description: 'show this help' } };

/** Reads flags as Go's flag package does: one dash or two, `=VALUE` or the next argument, and only before operands. */
export function parseGoFlags<D extends OptionDefinitions>(args: readonly string[], definitions: D): ParsedGoFlags<D> {
  const known = new Map<string, readonly [string, OptionDefinition]>();
  for (const entry of Object.entries({ ...definitions, ...HELP })) {
    const [name, { short }] = entry;
    known.set(goFlagName(name), entry);
    if (short) known.set(short, entry);
  }

  const flags: Record<string, unknown> = {};
  const rest = [...args];
  while (rest[0]?.startsWith('-') && rest[0] !== '-') {
    const arg = rest.shift() ?? '';
    if (arg === '--') break;
    const [, written = '', attached] = /^--?([^=]*)(?:=(.*))?$/s.exec(arg) ?? [];
    const [name, definition] = known.get(written) ?? [];
    if (!name || !definition) throw unknownFlagError(written, [...known.keys()]);
    const text = attached ?? (definition.type === 'boolean' ? 'true' : rest.shift());
    if (text === undefined) throw new SecretRefError('usage', `-${written} needs a value`);
    flags[name] = parseGoFlagValue(definition, written, text, flags[name]);
  }
  return { flags: flags as ParsedGoFlags<D>['flags'], operands: rest };
}

export function goFlagName(option: string): string {
  return flagName(option).slice('--'.length);
}

function parseGoFlagValue({ type }: OptionDefinition, flag: string, text: string, previous: unknown): unknown {
  if (type === 'string') return text;
  if (type === 'list') return [previous ?? [], text].flat();
  if (type === 'integer' && /^[1-9]\d{0,5}$/.test(text)) return Number(text);
  const truth = type === 'boolean' ? parseGoBoolean(text) : undefined;
  if (truth !== undefined) return truth;
  const wanted = type === 'boolean' ? 'true or false' : 'a whole number from 1 to 999999';
  throw new SecretRefError('usage', `-${flag} must be ${wanted}`);
}

/** What does not look like a flag's name may be a value in the wrong place, and is not shown. */
function unknownFlagError(written: string, known: readonly string[]): SecretRefError {
  const shown = /^[a-zA-Z][a-z-]{0,40}$/.test(written) ? ` -${written}` : '';
  const advice = (written.length > 2 && didYouMean(written, known)) || '; see -h, and put -- before an operand';
  return new SecretRefError('usage', `unknown flag${shown}${advice}`);
}
