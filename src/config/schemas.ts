import { FUNCTIONS, type FunctionDefinition, type OptionDefinition } from '../functions/definitions.js';

export const API_VERSION = 'secretref.dev/v1';

export type Schema = Readonly<Record<string, unknown>>;

const STRINGS = { type: 'array', items: { type: 'string' } };

/** The fields of a function's `spec`, aliases included. */
export function configFields({ options }: FunctionDefinition): Map<string, OptionDefinition> {
  const fields = Object.entries(options).filter(([, option]) => option.only !== 'flag');
  return new Map(
    fields.flatMap(([name, option]) =>
      [name, ...(option.alias ? [option.alias] : [])].map((each) => [each, option] as const),
    ),
  );
}

export function functionSchema(definition: FunctionDefinition): Schema {
  const fields = [...configFields(definition)].map(([name, { type, description }]) => [
    name,
    { description, ...(type === 'list' ? STRINGS : type === 'integer' ? { type, minimum: 1 } : { type }) },
  ]);
  return documentSchema(definition.kind, definition.summary, {
    spec: { type: ['object', 'null'], additionalProperties: false, properties: Object.fromEntries(fields) },
  });
}

export const POLICY_SCHEMA = documentSchema(
  'Policy',
  'Which references may be resolved',
  {
    rules: {
      type: 'array',
      items: {
        type: 'object',
        additionalProperties: false,
        required: ['allow'],
        properties: { allow: STRINGS, namespaces: STRINGS },
      },
    },
  },
  ['rules'],
);

/** By kind. The build compiles these with ajv, which is too slow to load at run time. */
export const SCHEMAS: Readonly<Record<string, Schema>> = {
  ...Object.fromEntries(FUNCTIONS.map((definition) => [definition.kind, functionSchema(definition)])),
  Policy: POLICY_SCHEMA,
};

function documentSchema(
  kind: string,
  description: string,
  properties: Schema,
  required: readonly string[] = [],
): Schema {
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: kind,
    description,
    type: 'object',
    additionalProperties: false,
    required: ['apiVersion', 'kind', ...required],
    properties: {
      apiVersion: { const: API_VERSION },
      kind: { const: kind },
      metadata: { type: 'object' },
      ...properties,
    },
  };
}
