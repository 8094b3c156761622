import { SecretRefError } from '../core/errors.js';
import { asBuffer, encodeBase64, textOrBytes } from '../core/value.js';

/** A way to spell text so that it can stand inside other text. `encode=` asks for one, and charts apply them. */
export type Encoding = 'base64' | 'url' | 'json';

/** Text with its escapes undone. */
export interface UnescapedText {
  readonly text: string;
  /** Maps each offset in `text`, its end included, to the offset of the same place in the escaped form. */
  readonly escapedOffsets: readonly number[];
}

/** Matches one percent-encoded UTF-8 character, or the `+` that stands for a space in a query. */
const PERCENT_ESCAPE = /%[c-f][\da-f](?:%[89ab][\da-f]){1,3}|%[0-7][\da-f]|\+/gi;
const JSON_ESCAPE = /\\(?:u[\da-fA-F]{4}|["\\/bfnrt])/g;
/** Matches what JSON allows raw, but a YAML reader of the same string would refuse or take for a line break. */
const UNSAFE_IN_YAML = /[\u007f-\u009f\u2028\u2029\ufeff\ufffe\uffff]/g;

/** Spells content in an encoding. Throws if it is JSON and the content is not text. */
export function encodeAs(encoding: Encoding, content: string | Uint8Array): string {
  if (encoding === 'base64') return encodeBase64(content);
  return encoding === 'url' ? escapeForUrl(content) : escapeForJson(content);
}

/** Leaves only the characters that mean the same in every part of a URL. A space is `%20`, since only a query takes `+`. */
function escapeForUrl(content: string | Uint8Array): string {
  const bytes = asBuffer(content).toString('latin1');
  return bytes.replace(/[^\w.~-]/g, (byte) => `%${hexCode(byte, 2).toUpperCase()}`);
}

/** Writes the inside of a JSON string, which is also the inside of a double-quoted YAML or TOML string. */
function escapeForJson(content: string | Uint8Array): string {
  const text = textOrBytes(content);
  if (typeof text !== 'string') {
    throw new SecretRefError('invalid-value', 'the value is not UTF-8 text, which JSON needs; use encode=base64');
  }
  return escapeAsUnicode(JSON.stringify(text).slice(1, -1), UNSAFE_IN_YAML);
}

/** Spells content as a chart does. That differs from `encodeAs` in JSON, where Go also escapes `&`, `<` and `>`. */
export function encodeAsChart(encoding: Encoding, content: string | Uint8Array): string {
  const encoded = encodeAs(encoding, content);
  return encoding === 'json' ? escapeAsUnicode(encoded, /[&<>]/g) : encoded;
}

/** Undoes percent or JSON escapes. Whatever is not a valid escape stays as it is. */
export function undoEscapes(encoding: 'url' | 'json', escaped: string): UnescapedText {
  const escapedOffsets: number[] = [];
  let text = '';
  let position = 0;
  const copyUpTo = (end: number): void => {
    text += escaped.slice(position, end);
    while (position < end) escapedOffsets.push(position++);
  };
  for (const match of escaped.matchAll(encoding === 'url' ? PERCENT_ESCAPE : JSON_ESCAPE)) {
    copyUpTo(match.index);
    const character = encoding === 'url' ? decodePercentEscape(match[0]) : decodeJsonEscape(match[0]);
    text += character;
    while (escapedOffsets.length < text.length) escapedOffsets.push(position);
    position += match[0].length;
  }
  copyUpTo(escaped.length);
  escapedOffsets.push(escaped.length);
  return { text, escapedOffsets };
}

function decodePercentEscape(sequence: string): string {
  return sequence === '+' ? ' ' : Buffer.from(sequence.replaceAll('%', ''), 'hex').toString();
}

function decodeJsonEscape(sequence: string): string {
  return JSON.parse(`"${sequence}"`);
}

function escapeAsUnicode(text: string, characters: RegExp): string {
  return text.replace(characters, (character) => `\\u${hexCode(character, 4)}`);
}

function hexCode(character: string, digits: number): string {
  return character.charCodeAt(0).toString(16).padStart(digits, '0');
}
