import { parseGoBoolean } from '../../core/util/go-boolean.js';
import { Literal, textOrBytes } from '../../core/value.js';
import { scalarValue } from '../../yaml/to-value.js';
import type { ScalarNode } from '../../yaml/tree.js';
import type { SopsLeaf } from './types.js';

const TIMESTAMP = /^(\d{4})-(\d\d?)-(\d\d?)(?:([Tt]| +)(\d\d?):(\d\d?):(\d\d?)(?:[.,](\d+))?(Z|[-+]\d\d:\d\d)?)?$/;
/** Matches a time as sops writes it, on a day that every month has. */
const USUAL_TIMESTAMP = /^\d{4}-(?:0[1-9]|1[0-2])-(?:0[1-9]|1\d|2[0-8])T(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\dZ$/;
const YAML_INTEGER = /^(?:0[xob][\da-f]+|0[0-7]*|[1-9]\d*)$/i;
const GO_INTEGER = /^[-+]?\d{1,19}$/;
const GO_FLOAT = /^(?:[-+]?(?:Inf|(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)|NaN)$/;
const INT64_LIMIT = 2n ** 63n;

/** A YAML scalar with the type that sops gives it, in the form that Go prints it in. */
export function scalarLeaf(node: ScalarNode): SopsLeaf {
  const value = scalarValue(node);
  if (value instanceof Literal) return literalLeaf(value);
  const mayBeTime = node.tag ? node.tag.endsWith(':timestamp') : node.style === 'plain';
  const time = mayBeTime ? canonicalTime(node.text) : undefined;
  return time ? { kind: 'leaf', type: 'time', content: time } : textLeaf(value);
}

export function textLeaf(content: string | Uint8Array): SopsLeaf {
  return { kind: 'leaf', type: 'str', content: textOrBytes(content) };
}

export function literalLeaf({ type, text }: Literal): SopsLeaf {
  if (type === 'null') return { kind: 'leaf', type: 'null', content: '' };
  if (type === 'boolean') {
    const isTrue = /^(?:t|y|on)/i.test(text);
    return booleanLeaf(isTrue);
  }
  return numberLeaf(text);
}

function booleanLeaf(value: boolean): SopsLeaf {
  return { kind: 'leaf', type: 'bool', content: value ? 'True' : 'False' };
}

/** An integer that does not fit 64 bits is a float to Go. */
function numberLeaf(spelling: string): SopsLeaf {
  const digits = spelling.replace(/^[-+]|_/g, '');
  const isNegative = spelling.startsWith('-');
  if (YAML_INTEGER.test(digits)) {
    // A leading zero means octal.
    const size = BigInt(digits.replace(/^0(?=\d)/, '0o'));
    const integer = isNegative ? -size : size;
    const fits = integer >= -INT64_LIMIT && integer < INT64_LIMIT;
    if (fits) return { kind: 'leaf', type: 'int', content: String(integer), spelling };
  }
  const size = /inf/i.test(digits) ? Number.POSITIVE_INFINITY : Number(digits);
  return { kind: 'leaf', type: 'float', content: canonicalFloat(isNegative ? -size : size), spelling };
}

/** Reads decrypted bytes as the type that their ciphertext names. It returns undefined if they are no such thing. */
export function decryptedLeaf(type: string, bytes: Uint8Array): SopsLeaf | undefined {
  const content = textOrBytes(bytes);
  if (type === 'str' || type === 'bytes') return { kind: 'leaf', type: 'str', content };
  if (typeof content !== 'string') return undefined;
  if (type === 'int' && GO_INTEGER.test(content)) return { kind: 'leaf', type, content: String(BigInt(content)) };
  const boolean = type === 'bool' ? parseGoBoolean(content) : undefined;
  if (boolean !== undefined) return booleanLeaf(boolean);
  if (type === 'float' && GO_FLOAT.test(content)) {
    return { kind: 'leaf', type, content: canonicalFloat(Number(content.replace('Inf', 'Infinity'))) };
  }
  const time = type === 'time' ? canonicalTime(content) : undefined;
  return time === undefined ? undefined : { kind: 'leaf', type: 'time', content: time };
}

/** Prints a float as sops does: in the shortest exact form, never with an exponent. */
export function canonicalFloat(value: number): string {
  if (Number.isNaN(value)) return 'NaN';
  if (!Number.isFinite(value)) return value > 0 ? '+Inf' : '-Inf';
  const sign = value < 0 || Object.is(value, -0) ? '-' : '';
  const [mantissa = '', exponent] = Math.abs(value).toExponential().split('e');
  const digits = mantissa.replace('.', '');
  const whole = Number(exponent) + 1;
  if (whole <= 0) return `${sign}0.${'0'.repeat(-whole)}${digits}`;
  if (whole >= digits.length) return sign + digits.padEnd(whole, '0');
  return `${sign}${digits.slice(0, whole)}.${digits.slice(whole)}`;
}

/** Rewrites a timestamp in RFC 3339. It returns undefined for text that Go's YAML reader does not take for one. */
export function canonicalTime(text: string): string | undefined {
  if (USUAL_TIMESTAMP.test(text)) return text;
  const match = TIMESTAMP.exec(text);
  if (!match) return undefined;
  const [, year, month, day, separator, hour, minute, second, fraction = '', zone] = match;
  // Go wants a zone after a `T`, and none after a space.
  const needsZone = /t/i.test(separator ?? '');
  if (needsZone !== Boolean(zone)) return undefined;
  const pad = (digits = '0'): string => digits.padStart(2, '0');
  const time = `${year}-${pad(month)}-${pad(day)}T${pad(hour)}:${pad(minute)}:${pad(second)}`;
  const isRealDate = new Date(`${time}Z`).toJSON()?.slice(0, 19) === time;
  if (!isRealDate) return undefined;
  const nanoseconds = `.${fraction.slice(0, 9)}`.replace(/\.?0*$/, '');
  const isUtc = !zone || zone.endsWith('00:00');
  return time + nanoseconds + (isUtc ? 'Z' : zone);
}

export function currentTimestamp(): string {
  return `${new Date().toISOString().slice(0, 19)}Z`;
}
