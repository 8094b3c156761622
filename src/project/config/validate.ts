/// <reference path="./compiled-schemas.d.ts" />
import validators from 'secretref:compiled-schemas';
import type { ErrorObject } from 'ajv';
import { SecretRefError } from '../../core/errors.js';
import { didYouMean } from '../../core/util/suggest.js';

interface DocumentVocabulary {
  /** A misspelled field is compared with these. */
  readonly knownFields?: readonly string[];
  /** What the author of a function config called `spec`. */
  readonly specName?: string;
}

const TYPE_NAMES: Readonly<Record<string, string>> = {
  object: 'a map of `name: value` lines',
  array: 'a list, such as [a, b]',
  string: 'text',
  boolean: 'true or false',
  integer: 'a whole number',
};

/** Throws `usage` with a line for each problem, which holds names and never data. `subject` names the document. */
export function validateDocument(
  kind: string,
  document: unknown,
  subject: string,
  vocabulary: DocumentVocabulary = {},
): void {
  const validator = validators[kind];
  if (!validator) throw new RangeError(`no schema for ${kind}`);
  if (validator(document)) return;
  const problems = (validator.errors ?? []).map((error) => describeProblem(error, vocabulary));
  throw new SecretRefError('usage', problems.map((problem) => `${subject} is not valid: ${problem}`).join('\n'));
}

function describeProblem(error: ErrorObject, vocabulary: DocumentVocabulary): string {
  const { keyword, instancePath, params } = error;
  const path = instancePath
    .slice(1)
    .replace(/^spec/, vocabulary.specName ?? 'spec')
    .replaceAll('/', '.');
  if (keyword === 'const') return `${path} must be ${describeConstant(params.allowedValue)}`;
  if (keyword === 'enum') return `${path} must be ${params.allowedValues.join(' or ')}`;
  const place = path || 'it';
  if (keyword === 'type') return `${place} must be ${TYPE_NAMES[[params.type].flat()[0]]}`;
  if (keyword === 'required') return `${place} lacks the field "${params.missingProperty}"`;
  if (keyword === 'minimum') return `${place} must be at least ${params.limit}`;
  if (keyword === 'minLength' || keyword === 'minItems') return `${place} must not be empty`;
  if (keyword !== 'additionalProperties') return `${place} has a form that is not allowed`;
  const field = String(params.additionalProperty).slice(0, 64);
  const fullName = path ? `${path}.${field}` : field;
  return `the field "${fullName}" is unknown${adviceForUnknownField(field, path === '', vocabulary)}`;
}

/** `"1"` looks like 1 to the reader, so the type is named. */
function describeConstant(value: unknown): string {
  return typeof value === 'string' ? value : `the ${typeof value} ${value}`;
}

function adviceForUnknownField(
  field: string,
  isTopLevel: boolean,
  { knownFields = [], specName }: DocumentVocabulary,
): string {
  if (field === 'allow' || field === 'policy')
    return '; rules come only from flags, SECRETREF_ALLOW and SECRETREF_POLICY';
  if (knownFields.includes(field))
    return isTopLevel && specName ? '; put it under spec' : '; it belongs at another level';
  return didYouMean(field, knownFields);
}
