import { SecretRefError } from '../../core/errors.js';
import { type OptionDefinition, type OptionValues, pickOptions } from '../../core/options/option.js';
import { RUN_OPTIONS, type RunOptions } from '../../core/options/run-options.js';
import { didYouMean } from '../../core/util/suggest.js';
import { allOptionsOf, type ConfiguredFunction, type FunctionDefinition } from '../../functions/definition.js';
import { FUNCTIONS } from '../../functions/registry.js';
import { validateDocument } from '../../project/config/validate.js';
import { API_VERSION, configFields } from './schemas.js';

/** A function as a config and flags have set it up. */
export interface FunctionInvocation {
  readonly configured: ConfiguredFunction;
  readonly runOptions: RunOptions;
}

type Fields = Readonly<Record<string, unknown>>;

const CONFIG_MAP_FIELDS = ['apiVersion', 'kind', 'metadata', 'immutable', 'data'];

/** `called` is the function that the command line named, if any. Its flags win over the config. */
export function readFunctionConfig(
  config: unknown,
  called: FunctionDefinition | undefined,
  flags: OptionValues,
): FunctionInvocation {
  const { definition, spec } = isConfigMapOrEmpty(config)
    ? readConfigMap(asFields(config), called)
    : readTypedConfig(asFields(config), called);
  const fromConfig = optionsInSpec(definition, spec);
  const fromInput = Object.keys(fromConfig).filter((name) => !(name in flags));
  const options = { ...fromConfig, ...flags };
  return { configured: definition.configure(options, fromInput), runOptions: pickOptions(options, RUN_OPTIONS) };
}

interface ValidConfig {
  readonly definition: FunctionDefinition;
  readonly spec: Fields;
}

function isConfigMapOrEmpty(config: unknown): boolean {
  if (config === undefined || config === null) return true;
  return isMap(config) && (config.kind === 'ConfigMap' || Object.keys(config).length === 0);
}

function readTypedConfig(config: Fields, called: FunctionDefinition | undefined): ValidConfig {
  const definition = chooseFunction('kind', config.kind, called);
  validateDocument(definition.kind, config, 'the function config', {
    knownFields: [...configFields(definition).keys()],
    specName: 'spec',
  });
  return { definition, spec: asFields(config.spec) };
}

function readConfigMap(configMap: Fields, called: FunctionDefinition | undefined): ValidConfig {
  // Options anywhere else would be passed over, and a `dryRun` among them would write.
  const hasStrayField = Object.keys(configMap).some((field) => !CONFIG_MAP_FIELDS.includes(field));
  if (hasStrayField || !isMap(configMap.data ?? {})) {
    throw new SecretRefError(
      'usage',
      'the function config is not valid: a ConfigMap takes its options as keys of data',
    );
  }
  const { function: name, ...data } = asFields(configMap.data);
  const definition = chooseFunction('name', name, called);
  const fields = configFields(definition);
  const spec = Object.fromEntries(
    Object.entries(data).map(([field, text]) => [field, parseOptionText(text, fields.get(field))]),
  );
  const typedConfig = { apiVersion: API_VERSION, kind: definition.kind, spec };
  validateDocument(definition.kind, typedConfig, 'the function config', {
    knownFields: [...fields.keys()],
    specName: 'data',
  });
  return { definition, spec };
}

/** The schema has checked the types by now. */
function optionsInSpec(definition: FunctionDefinition, spec: Fields): OptionValues {
  const options: Record<string, unknown> = {};
  for (const [name, { alias }] of Object.entries(allOptionsOf(definition))) {
    const value = spec[name] ?? (alias && spec[alias]);
    if (value !== undefined) options[name] = value;
  }
  return options as OptionValues;
}

function chooseFunction(
  by: 'name' | 'kind',
  wanted: unknown,
  called: FunctionDefinition | undefined,
): FunctionDefinition {
  if (wanted === undefined) {
    if (called) return called;
    throw new SecretRefError(
      'usage',
      `no function is chosen: give a ${API_VERSION} config, or a ConfigMap with "function: hydrate" in its data`,
    );
  }
  const word = String(wanted).slice(0, 64);
  const definition = FUNCTIONS.find((each) => each[by] === word);
  if (!definition) {
    const known = FUNCTIONS.map((each) => each[by]);
    const advice = didYouMean(word, known) || `; choose from ${known.join(', ')}`;
    throw new SecretRefError('usage', `there is no function "${word}"${advice}`);
  }
  if (called && called !== definition) {
    throw new SecretRefError('usage', `the function config is for ${definition.name}, but ${called.name} was called`);
  }
  return definition;
}

/** A ConfigMap holds only strings. What does not convert is left for the schema to refuse. */
function parseOptionText(text: unknown, option: OptionDefinition | undefined): unknown {
  if (typeof text !== 'string') return text;
  if (option?.type === 'boolean' && /^(?:true|false)$/i.test(text)) return text.toLowerCase() === 'true';
  if (option?.type === 'integer' && /^\d+$/.test(text)) return Number(text);
  if (option?.type !== 'list') return text;
  const items = text.split(/[,\n]/).map((item) => item.trim());
  return items.filter(Boolean);
}

function asFields(value: unknown): Fields {
  return isMap(value) ? value : {};
}

function isMap(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
