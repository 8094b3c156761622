import { isUtf8 } from 'node:buffer';

/** A number, boolean or null with the spelling that it was stored in, so that `1.10` and `0123` survive. */
export class Literal {
  constructor(
    readonly type: 'number' | 'boolean' | 'null',
    readonly text: string,
  ) {}
}

/** A stored map. It is no plain object, since those reorder keys that look like integers and treat `__proto__` specially. */
export type ValueMap = Map<string, Value>;

/** What a store holds. A string stands for its UTF-8 bytes. */
export type Value = string | Uint8Array | Literal | Value[] | ValueMap;

export function isNullLiteral(value: Value | undefined): boolean {
  return value instanceof Literal && value.type === 'null';
}

/** Returns the content as a Buffer. Bytes are shared, not copied. */
export function asBuffer(content: string | Uint8Array): Buffer {
  if (typeof content === 'string') return Buffer.from(content);
  return Buffer.isBuffer(content) ? content : Buffer.from(content.buffer, content.byteOffset, content.byteLength);
}

/** Returns text if the bytes are valid UTF-8, and else the bytes. A byte-order mark stays part of the text. */
export function textOrBytes(content: string | Uint8Array): string | Uint8Array {
  return typeof content !== 'string' && isUtf8(content) ? asBuffer(content).toString() : content;
}

/** Decodes base64 as Kubernetes does: the standard alphabet, padded, with line breaks allowed. Returns undefined for other text. */
export function decodeBase64(text: string): Buffer | undefined {
  const joined = text.replace(/[\r\n]/g, '');
  if (joined.length % 4 !== 0) return undefined;
  const unpadded = joined.replace(/==?$/, '');
  return /[^A-Za-z0-9+/]/.test(unpadded) ? undefined : Buffer.from(joined, 'base64');
}

export function encodeBase64(content: string | Uint8Array): string {
  return asBuffer(content).toString('base64');
}

/** Estimates the length that a value has when it is written out. */
export function approximateSize(value: Value): number {
  if (value instanceof Literal) return value.text.length;
  if (value instanceof Map) {
    return [...value].reduce((sum, [key, member]) => sum + key.length + approximateSize(member), 0);
  }
  if (Array.isArray(value)) return value.reduce<number>((sum, item) => sum + 1 + approximateSize(item), 0);
  return value.length;
}

/** Compares two values deeply. Text equals its UTF-8 bytes, and the order of a map's keys does not matter. */
export function isSameValue(a: Value | undefined, b: Value | undefined): boolean {
  if (a === b) return true;
  if (a === undefined || b === undefined) return false;
  if (a instanceof Map) {
    return b instanceof Map && a.size === b.size && [...a].every(([key, value]) => isSameValue(value, b.get(key)));
  }
  if (Array.isArray(a)) {
    return Array.isArray(b) && a.length === b.length && a.every((item, index) => isSameValue(item, b[index]));
  }
  if (b instanceof Map || Array.isArray(b)) return false;
  if (a instanceof Literal || b instanceof Literal) {
    return a instanceof Literal && b instanceof Literal && a.text === b.text;
  }
  return asBuffer(a).equals(asBuffer(b));
}

/** Returns the value that a path of map keys and list indexes leads to, if there is one. */
export function valueAt(root: Value | undefined, path: readonly string[]): Value | undefined {
  let value = root;
  for (const step of path) {
    if (value instanceof Map) value = value.get(step);
    else if (Array.isArray(value) && /^\d+$/.test(step)) value = value[Number(step)];
    else return undefined;
  }
  return value;
}

/** The keys that lead to each value of a map and of the maps in it. A list counts as one value. */
export function keyPathsOf(map: ValueMap, path: readonly string[] = []): string[][] {
  return [...map].flatMap(([key, value]) =>
    value instanceof Map ? keyPathsOf(value, [...path, key]) : [[...path, key]],
  );
}

/** The letters that the content alone decides in some longer base64, for each of its three places in a group of bytes. */
export function base64Cores(content: string | Uint8Array): string[] {
  const shifted = Buffer.concat([Buffer.alloc(2), asBuffer(content)]);
  return [0, 1, 2].map((shift) => {
    const bytes = shifted.subarray(2 - shift);
    return bytes.toString('base64').slice(Math.ceil((shift * 8) / 6), Math.floor((bytes.length * 8) / 6));
  });
}
