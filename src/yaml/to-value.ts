import { SecretRefError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { asBuffer, decodeBase64, Literal, textOrBytes, type Value, type ValueMap } from '../core/value.js';
import { decodeText } from './encoding.js';
import { tryParseExactJson } from './exact-json.js';
import { parseYaml } from './parse.js';
import { lineNumberAt, YamlError } from './syntax-error.js';
import { BINARY_TAG, effectivePairs, type Node, NULL_SPELLING, type ScalarNode, visitNodes } from './tree.js';

// A key pasted into JSON by hand often has raw line breaks. That is not JSON, but it is YAML, which reads each as a space.

const JSON_STRING = /"[^"\\]*(?:\\.[^"\\]*)*"/gs;

/**
 * Says which unquoted words are booleans. With `data` only true and false are, as vals and sops read a document.
 * With `kubectl` so are yes, no, on, off, y and n.
 */
export type BooleanDialect = 'data' | 'kubectl';

const BOOLEAN = /^(?:true|True|TRUE|false|False|FALSE)$/;
const YAML_1_1_BOOLEAN = /^(?:y|Y|yes|Yes|YES|on|On|ON|n|N|no|No|NO|off|Off|OFF)$/;
const NUMBER = /^[-+]?(?:0[xX][\da-fA-F]+|0[oO][0-7]+|0[bB][01]+|(?:\.\d+|\d+(?:\.\d*)?)(?:[eE][-+]?\d+)?)$/;
const NOT_FINITE = /^(?:[-+]?\.(?:inf|Inf|INF)|\.(?:nan|NaN|NAN))$/;
const LITERAL_TAG = /^tag:yaml\.org,2002:(?:int|float|bool|null)$/;
const JSON_NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?$/;

/** Reads a stored YAML or JSON document, or the first of several. Errors call it `documentName`. */
export function parseValue(content: string | Uint8Array, documentName: string): Value {
  let text: string | undefined;
  try {
    text = typeof content === 'string' ? content.replace(/^\uFEFF/, '') : decodeText(asBuffer(content)).text;
    const jsonObject = tryParseJsonObject(text);
    if (jsonObject) return jsonObject;
    const root = mayBeJsonWithLineBreaks(text) ? parseKeepingLineBreaks(text) : parseYaml(text)[0];
    return root ? toValue(root) : new Literal('null', '');
  } catch (error) {
    if (!(error instanceof YamlError)) throw error;
    // If decoding failed, the offset counts bytes, and Latin-1 has one character for each.
    const line = lineNumberAt(text ?? asBuffer(content).toString('latin1'), error.offset);
    throw new SecretRefError(error.code, `${documentName}, line ${line}: ${error.message}`);
  }
}

/**
 * Parses what looks like JSON. A raw line break in a string is kept if that is the only fault. Otherwise the text is
 * YAML, and it is refused if it has such a string, since nobody can tell whether a space was meant.
 */
function parseKeepingLineBreaks(text: string): Node | undefined {
  const mended = escapeRawLineBreaks(text);
  if (tryParseJson(mended) !== undefined) return parseYaml(mended)[0];
  const [root] = parseYaml(text);
  if (root) requireNoFoldedString(text, root);
  return root;
}

/** What sanitize stores is a JSON object, which the JSON reader takes much faster than the YAML parser would. */
function tryParseJsonObject(text: string): Value | undefined {
  return text.startsWith('{') && text.length <= LIMITS.documentBytes ? tryParseExactJson(text) : undefined;
}

/** Parses JSON. Returns undefined in place of an error, whose message would quote the text. */
export function tryParseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Converts a parsed node to the value that it stands for, with aliases and merge keys resolved. */
export function toValue(node: Node, dialect: BooleanDialect = 'data'): Value {
  switch (node.kind) {
    case 'alias':
      return toValue(node.target, dialect);
    case 'scalar':
      return scalarValue(node, dialect);
    case 'list':
      return node.items.map((item) => toValue(item, dialect));
    case 'map': {
      const map: ValueMap = new Map();
      for (const [name, pair] of effectivePairs(node)) {
        map.set(dialect === 'kubectl' ? spellKeyAsKubectl(name, pair.key) : name, toValue(pair.value, dialect));
      }
      return map;
    }
  }
}

/** Returns what a scalar stands for, given its tag and its quotes. */
export function scalarValue(node: ScalarNode, dialect: BooleanDialect = 'data'): string | Uint8Array | Literal {
  const { text, tag } = node;
  if (tag === BINARY_TAG) {
    const bytes = decodeBase64(text.replace(/[ \t]/g, ''));
    if (!bytes) throw new YamlError('a !!binary value is not valid base64', node.start);
    return textOrBytes(bytes);
  }
  const mayBeLiteral = tag ? LITERAL_TAG.test(tag) : node.style === 'plain';
  return mayBeLiteral ? plainScalarValue(text, dialect) : text;
}

/** Returns what `text` means when it stands without quotes. */
export function plainScalarValue(text: string, dialect: BooleanDialect): string | Literal {
  if (NULL_SPELLING.test(text)) return new Literal('null', text);
  if (BOOLEAN.test(text)) return new Literal('boolean', text);
  if (dialect === 'kubectl' && YAML_1_1_BOOLEAN.test(text)) return new Literal('boolean', text);
  return isNumberSpelling(text) ? new Literal('number', text) : text;
}

function isNumberSpelling(text: string): boolean {
  if (!/^[-+.\d]/.test(text)) return false;
  return NUMBER.test(text.replaceAll('_', '')) || NOT_FINITE.test(text);
}

/** Spells a literal as JSON. A number keeps its spelling where JSON allows that, and .inf and .nan become strings. */
export function literalToJson({ type, text }: Literal): string {
  if (type === 'null') return 'null';
  if (type === 'boolean') return String(/^(?:t|y|on)/i.test(text));
  if (JSON_NUMBER.test(text)) return text;
  if (NOT_FINITE.test(text)) return `"${text}"`;
  const sign = text.startsWith('-') ? '-' : '';
  const digits = text.replace(/^[-+]|_/g, '');
  // In YAML 1.1 a leading zero makes a number octal.
  if (/^0[0-7]+$/.test(digits)) return sign + BigInt(`0o${digits}`);
  const isInteger = /^(?:0[xob]|\d+$)/i.test(digits);
  return sign + (isInteger ? BigInt(digits) : JSON.stringify(Number(digits)));
}

/** kubectl reads a key like a value and then makes it a string, so the key `yes` becomes "true" and `0x10` becomes "16". */
function spellKeyAsKubectl(name: string, key: Node): string {
  const value = key.kind === 'scalar' ? scalarValue(key, 'kubectl') : name;
  return value instanceof Literal ? literalToJson(value) : name;
}

/** Whether the text opens as JSON does, with a bracket and then a double-quoted string, and has several lines. */
function mayBeJsonWithLineBreaks(text: string): boolean {
  return /^\s*[[{][\s[{]*"/.test(text) && text.trimEnd().includes('\n');
}

/** Escapes the raw line breaks and tabs inside the double-quoted strings of a text. */
function escapeRawLineBreaks(text: string): string {
  return text.replace(JSON_STRING, (string) => (string.includes('\n') ? escapeRawCharacters(string) : string));
}

/** A line break after a backslash is left, since that is YAML's way to continue a line. */
function escapeRawCharacters(string: string): string {
  return string.replace(/\\.|[\r\n\t]/gs, (match) => (match.length > 1 ? match : JSON.stringify(match).slice(1, -1)));
}

/** Throws a YamlError if YAML has turned a line break inside double quotes into a space. */
function requireNoFoldedString(text: string, root: Node): void {
  visitNodes(root, (node) => {
    if (node.kind !== 'scalar' || node.style !== 'double') return;
    if (/(?<!\\\r?)\n/.test(text.slice(node.start, node.end))) {
      throw new YamlError('not valid JSON: a string has a raw line break; write it as \\n', node.start);
    }
  });
}
