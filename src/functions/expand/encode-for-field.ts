import { SecretRefError } from '../../core/errors.js';
import type { FieldPath } from '../../core/field-path.js';
import { formatNames } from '../../core/util/format-names.js';
import { decodeBase64, encodeBase64, Literal, type Value } from '../../core/value.js';
import { fieldEncodingAt } from '../../manifest/reference-sites.js';
import { isConfigMap, isSecret, type Resource } from '../../manifest/resource.js';
import { isDataMapPath, isValidSecretKey } from '../../manifest/secret.js';
import { flattenValue, requireText } from '../../yaml/json.js';

export interface EncodingRules {
  readonly resource: Resource;
  /** Under `data` we `encode` the value, `verify` that it is base64 already, or `keep` it as it is. */
  readonly base64: 'encode' | 'verify' | 'keep';
  /** Gives text that stands in `stringData` for bytes until they are moved to `data`. */
  hold(bytes: Uint8Array): string;
}

/** Turns a value into what Kubernetes wants at `path`. */
export function encodeForField(value: Value, path: FieldPath, rules: EncodingRules): Value {
  const encoding = fieldEncodingAt(rules.resource, path);
  if (encoding === 'typed') return encodeTypedValue(value, path, rules);
  const content = flattenValue(value);
  if (encoding === 'string') return requireText(content);
  if (encoding === 'stringData') return typeof content === 'string' ? content : rules.hold(content);
  if (rules.base64 === 'encode') return encodeBase64(content);
  if (typeof content === 'string' && (rules.base64 === 'keep' || decodeBase64(content))) return content;
  throw new SecretRefError(
    'invalid-value',
    `the stored text is not base64, as ${path[0]} needs; put the reference under stringData, or add encode=base64`,
  );
}

function encodeTypedValue(value: Value, path: FieldPath, rules: EncodingRules): Value {
  const { resource } = rules;
  const holdsKeys = isDataMapPath(path) && (isSecret(resource) || isConfigMap(resource));
  if (value instanceof Map) {
    const invalid = holdsKeys ? [...value.keys()].filter((key) => !isValidSecretKey(key)) : [];
    if (invalid.length > 0) {
      const names = formatNames(invalid.map((key) => JSON.stringify(key.slice(0, 64))));
      throw new SecretRefError(
        'invalid-value',
        `Kubernetes would refuse the key ${names}: only letters, digits, "-", "_" and "." may be used`,
      );
    }
    return new Map([...value].map(([key, member]) => [key, encodeForField(member, [...path, key], rules)]));
  }
  if (holdsKeys)
    throw new SecretRefError('invalid-value', `${path[0]} needs a map; end the reference with #/* to get one`);
  if (Array.isArray(value)) return value.map((item, index) => encodeForField(item, [...path, index], rules));
  return value instanceof Literal ? value : requireText(value);
}
