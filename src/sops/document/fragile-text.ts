import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { isLostBySopsEdit } from '../../core/sops-manifests.js';
import { decodeBase64, encodeBase64, textOrBytes, type Value, type ValueMap } from '../../core/value.js';

/*
 * A YAML store keeps text that `sops edit` would lose in this form, which references read as the text itself:
 *
 *   password:
 *     base64~: CW9uZQo=
 */

/** No Secret has this key, since `~` is not allowed in one. */
export const WRAPPER_KEY = 'base64~';

export function wrapFragileText(map: ValueMap): ValueMap {
  return mapValues(map, (value) => {
    if (value instanceof Map) return wrapFragileText(value);
    return typeof value === 'string' && isLostBySopsEdit(value) ? new Map([[WRAPPER_KEY, encodeBase64(value)]]) : value;
  });
}

/** In a document that has not been decrypted, the wrapper gives way to its ciphertext. */
export function unwrapFragileText(map: ValueMap): ValueMap {
  return mapValues(map, (value) => (value instanceof Map ? (wrappedText(value) ?? unwrapFragileText(value)) : value));
}

function wrappedText(map: ValueMap): Value | undefined {
  const encoded = map.size === 1 ? map.get(WRAPPER_KEY) : undefined;
  if (typeof encoded !== 'string') return undefined;
  if (isSopsCiphertext(encoded)) return encoded;
  const bytes = decodeBase64(encoded);
  return bytes && textOrBytes(bytes);
}

/** Returns the map itself if nothing changes, as in nearly every store. */
function mapValues(map: ValueMap, change: (value: Value) => Value): ValueMap {
  let result = map;
  for (const [key, value] of map) {
    const changed = change(value);
    if (changed === value) continue;
    if (result === map) result = new Map(map);
    result.set(key, changed);
  }
  return result;
}
