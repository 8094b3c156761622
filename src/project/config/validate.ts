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

/**
 * Throws `usage` with every problem. ajv's messages hold names and expected types, never the data.
 * `subject` names the document in the message.
 */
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
  throw new SecretRefError('usage', `${subject} is not valid: ${problems.join(', and ')}`);
}

function describeProblem(error: ErrorObject, vocabulary: DocumentVocabulary): string {
  const { keyword, instancePath, params, message } = error;
  const path = instancePath
    .slice(1)
    .replace(/^spec/, vocabulary.specName ?? 'spec')
    .replaceAll('/', '.');
  if (keyword === 'const') return `${path} must be ${describeConstant(params.allowedValue)}`;
  if (keyword === 'enum') return `${path} must be ${params.allowedValues.join(' or ')}`;
  if (keyword !== 'additionalProperties') return `${path || 'it'} ${message}`;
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
