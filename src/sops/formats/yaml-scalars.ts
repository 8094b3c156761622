import { encodeBase64 } from '../../core/value.js';
import { plainScalarValue } from '../../yaml/to-value.js';
import { canonicalTime } from '../document/scalars.js';
import type { SopsLeaf } from '../document/types.js';
import { spellNumberForYaml } from '../document/values.js';

/* These functions spell a scalar as the YAML library of sops does. */

const NEEDS_ESCAPES = /[^\n\x20-\x7e\xa0-\u2027\u202a-\ud7ff\ue000-\ufefe\uff00-\ufffd]/;
const TO_ESCAPE = new RegExp(`["\\\\\\n]|${NEEDS_ESCAPES.source}`, 'gu');
const NAMED_ESCAPES: Readonly<Record<string, string>> = {
  '\0': '\\0',
  '\x07': '\\a',
  '\b': '\\b',
  '\t': '\\t',
  '\n': '\\n',
  '\v': '\\v',
  '\f': '\\f',
  '\r': '\\r',
  '\x1b': '\\e',
  '"': '\\"',
  '\\': '\\\\',
  '\x85': '\\N',
  '\u2028': '\\L',
  '\u2029': '\\P',
};
const NEEDS_QUOTES = /^(?:[ #,[\]{}&*!|>'"%@`]|[-?:](?: |$)|---|\.\.\.)|: | #|[: ]$/;
const SEXAGESIMAL = /^[-+]?\d[\d_]*(?::[0-5]?\d)+(?:\.[\d_]*)?$/;
/** Ciphertext that matches this needs no quotes, which spares most values of a store the slower tests. */
const PLAIN_CIPHERTEXT = /^ENC\[[\w+/=,:]+\]$/;

/** Whether the text is written as a `|` block. */
export function fitsLiteralBlock(text: string): boolean {
  if (!text.includes('\n') || !/\S/.test(text)) return false;
  const hasTrailingSpace = / \n|[ \t]$/.test(text);
  return !hasTrailingSpace && !NEEDS_ESCAPES.test(text.replaceAll('\t', ''));
}

export function spellLeafOnOneLine({ type, content }: SopsLeaf): string {
  if (typeof content !== 'string') return `!!binary ${encodeBase64(content)}`;
  if (type === 'str') return spellTextOnOneLine(content);
  if (type === 'null') return 'null';
  if (type === 'bool') return content.toLowerCase();
  return type === 'float' ? spellFloat(content) : content;
}

function spellFloat(content: string): string {
  if (/Inf|NaN/.test(content)) return spellNumberForYaml(content);
  const [mantissa, exponent = ''] = Number(content).toExponential().split('e');
  if (Number(exponent) >= -4 && Number(exponent) < 6) return content;
  return `${mantissa}e${exponent[0]}${exponent.slice(1).padStart(2, '0')}`;
}

export function spellTextOnOneLine(text: string): string {
  if (PLAIN_CIPHERTEXT.test(text)) return text;
  if (looksLikeAnotherType(text)) return doubleQuote(text);
  if (text.includes('\n') || NEEDS_ESCAPES.test(text)) return doubleQuote(text);
  return NEEDS_QUOTES.test(text) ? `'${text.replaceAll("'", "''")}'` : text;
}

function looksLikeAnotherType(text: string): boolean {
  if (typeof plainScalarValue(text, 'kubectl') !== 'string') return true;
  return canonicalTime(text) !== undefined || SEXAGESIMAL.test(text) || text === '<<';
}

function doubleQuote(text: string): string {
  return `"${text.replace(TO_ESCAPE, (character) => NAMED_ESCAPES[character] ?? escapeByNumber(character))}"`;
}

function escapeByNumber(character: string): string {
  const hex = (character.codePointAt(0) ?? 0).toString(16).toUpperCase();
  if (hex.length <= 2) return `\\x${hex.padStart(2, '0')}`;
  if (hex.length <= 4) return `\\u${hex.padStart(4, '0')}`;
  return `\\U${hex.padStart(8, '0')}`;
}
