import { SecretRefError } from '../core/errors.js';
import type { OptionDefinition, OptionValues } from '../core/options/option.js';
import { didYouMean } from '../core/util/suggest.js';
import type { FunctionDefinition } from '../functions/definition.js';
import { SecretRefError as PublicError } from './error.js';
import type { ResolverOptions } from './types.js';

const LONGEST_TIMER_MS = 2 ** 31 - 1;

interface OptionType {
  /** Completes "the option must be …". */
  readonly description: string;
  accepts(value: unknown): boolean;
}

const OPTION_TYPES = {
  boolean: { description: 'true or false', accepts: (value) => typeof value === 'boolean' },
  string: { description: 'a string', accepts: (value) => typeof value === 'string' },
  list: {
    description: 'an array of strings',
    accepts: (value) => Array.isArray(value) && value.every((item) => typeof item === 'string'),
  },
  integer: {
    description: `a whole number from 1 to ${LONGEST_TIMER_MS}`,
    accepts: (value) => typeof value === 'number' && Number.isInteger(value) && value > 0 && value <= LONGEST_TIMER_MS,
  },
} as const satisfies Record<OptionDefinition['type'], OptionType>;

const RESOLVER_OPTION_TYPES: Readonly<Record<keyof ResolverOptions, OptionType>> = {
  cwd: OPTION_TYPES.string,
  allow: OPTION_TYPES.list,
  policy: OPTION_TYPES.string,
  stores: { description: 'an object', accepts: (value) => typeof value === 'object' && value !== null },
  concurrency: OPTION_TYPES.integer,
  timeoutMs: OPTION_TYPES.integer,
  signal: { description: 'an AbortSignal', accepts: (value) => value instanceof AbortSignal },
  log: { description: 'a function', accepts: (value) => typeof value === 'function' },
};

export function requireResolverOptions(options: ResolverOptions): void {
  requireKnownOptions(options, new Map(Object.entries(RESOLVER_OPTION_TYPES)));
}

/** The options of a function that the library takes. */
export function libraryOptionsOf({ options }: FunctionDefinition): [string, OptionDefinition][] {
  return Object.entries(options).filter(([, { only }]) => only === undefined);
}

/** Nothing checks the types of a caller in JavaScript, and a misspelled `dryRun` would write. */
export function requireFunctionOptions(definition: FunctionDefinition, options: object): OptionValues {
  const types = libraryOptionsOf(definition).map(([name, option]) => [name, typeOfOption(option)] as const);
  requireKnownOptions(options, new Map(types));
  return options as OptionValues;
}

function typeOfOption({ type, choices }: OptionDefinition): OptionType {
  if (!choices) return OPTION_TYPES[type];
  return { description: choices.join(' or '), accepts: (value) => choices.some((choice) => choice === value) };
}

/** Splits the options of a function that makes its own resolver into the resolver's and the function's. */
export function splitOptions<Own extends object>(options: Own & ResolverOptions): [ResolverOptions, Own] {
  const entries = entriesOf(options);
  const isForResolver = ([name]: [string, unknown]): boolean => Object.hasOwn(RESOLVER_OPTION_TYPES, name);
  const own = entries.filter((entry) => !isForResolver(entry));
  return [Object.fromEntries(entries.filter(isForResolver)), Object.fromEntries(own) as Own];
}

function requireKnownOptions(options: object, types: ReadonlyMap<string, OptionType>): void {
  for (const [name, value] of entriesOf(options)) {
    const type = types.get(name);
    if (!type) {
      throw new SecretRefError('usage', `there is no option "${name}" here${didYouMean(name, [...types.keys()])}`);
    }
    if (value !== undefined && !type.accepts(value)) {
      throw new SecretRefError('usage', `the option ${name} must be ${type.description}`);
    }
  }
}

/** The error is the public one, since `splitOptions` runs before anything that would convert it. */
function entriesOf(options: unknown): [string, unknown][] {
  if (typeof options !== 'object' || options === null) throw new PublicError('usage', 'options must be an object');
  return Object.entries(options);
}
