/** One definition gives the flag (in kebab case), the `functionConfig` field, its schema, its type and its docs. */
export interface OptionDefinition {
  readonly type: 'boolean' | 'string' | 'list' | 'integer';
  /** A sentence without its capital and its full stop. Most start with a verb. */
  readonly description: string;
  /** The word that stands for the value in help, such as `FILE`. */
  readonly value?: string;
  /** The only values that a string may have. */
  readonly choices?: readonly string[];
  /** Says what is wrong with a flag's value, so that it is reported together with the other wrong flags. */
  readonly findProblem?: (text: string) => string | undefined;
  readonly short?: string;
  /** A second name, for users of another tool. */
  readonly alias?: string;
  /** It is taken only from the command line, or only from a function config. The library takes neither kind. */
  readonly only?: 'flag' | 'config';
  /** The heading that help lists it under. */
  readonly heading?: string;
}

export type OptionDefinitions = Readonly<Record<string, OptionDefinition>>;

interface OptionTypes {
  boolean: boolean;
  string: string;
  list: readonly string[];
  integer: number;
}

type OptionValue<Definition extends OptionDefinition> = Definition extends { choices: readonly (infer Choice)[] }
  ? Choice
  : OptionTypes[Definition['type']];

export type OptionValues<Definitions extends OptionDefinitions = OptionDefinitions> = {
  readonly [Name in keyof Definitions]?: OptionValue<Definitions[Name]>;
};

/** The flag of an option: `--dry-run` for `dryRun`. */
export function flagName(option: string): string {
  return `--${option.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

/** Picks the values that belong to the definitions. Their types must have been checked when they were read. */
export function pickOptions<Definitions extends OptionDefinitions>(
  values: OptionValues,
  definitions: Definitions,
): OptionValues<Definitions> {
  const picked = Object.entries(values).filter(([name]) => Object.hasOwn(definitions, name));
  return Object.fromEntries(picked) as OptionValues<Definitions>;
}
