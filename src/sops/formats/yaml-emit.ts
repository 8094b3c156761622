import { encodeBase64 } from '../../core/value.js';
import { plainScalarValue } from '../../yaml/to-value.js';
import { canonicalTime } from '../document/scalars.js';
import type { SopsComment, SopsEntry, SopsLeaf, SopsList, SopsMap, SopsNode } from '../document/types.js';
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

/** YAML allows 1024 characters in a key that has no `?` before it. */
const LONGEST_SIMPLE_KEY = 1000;

/** Lays documents out as sops does, so that a file which both write changes only where its values do. */
export function emitYamlDocuments(documents: readonly SopsMap[], indent = 4): string {
  return documents.map((document) => new YamlWriter(indent).writeDocument(document)).join('---\n');
}

class YamlWriter {
  private readonly lines: string[] = [];
  private lastLineTakesComment = false;

  constructor(private readonly indent: number) {}

  writeDocument(document: SopsMap): string {
    this.writeCollection(document, 0);
    if (!hasValues(document)) this.lines.push('{}');
    return `${this.lines.join('\n')}\n`;
  }

  private writeCollection(collection: SopsMap | SopsList, column: number): void {
    for (const member of membersOf(collection)) {
      if (member.kind === 'comment') this.writeComment(member, column);
      else if (member.kind === 'entry') this.writeEntry(member, column);
      else this.writeItem(member, column);
    }
  }

  private writeEntry(entry: SopsEntry, column: number): void {
    const margin = ' '.repeat(column);
    const key = spellKey(entry);
    const isLongKey = key.length > LONGEST_SIMPLE_KEY;
    if (isLongKey) this.lines.push(`${margin}? ${key}`);
    // Go's writer puts what is nested at the next multiple of the indentation.
    const innerColumn = column + this.indent - (column % this.indent);
    this.writeValue(isLongKey ? `${margin}:` : `${margin}${key}:`, entry.value, column, innerColumn);
  }

  private writeItem(item: SopsNode, column: number): void {
    const dash = `${' '.repeat(column)}-`;
    if (item.kind === 'leaf' || !hasValues(item)) {
      this.writeValue(dash, item, column, column + 2);
      return;
    }
    const firstLine = this.lines.length;
    this.lastLineTakesComment = false;
    this.writeCollection(item, column + 2);
    this.lines[firstLine] = dash + this.lines[firstLine]?.slice(dash.length);
  }

  /** `lead` is the start of the value's line, up to its colon or dash. */
  private writeValue(lead: string, node: SopsNode, column: number, innerColumn: number): void {
    this.lastLineTakesComment = true;
    if (node.kind !== 'leaf') {
      const emptyForm = node.kind === 'list' ? '[]' : '{}';
      this.lines.push(hasValues(node) ? lead : `${lead} ${emptyForm}`);
      this.writeCollection(node, innerColumn);
    } else if (typeof node.content === 'string' && fitsLiteralBlock(node.content)) {
      this.writeLiteralBlock(lead, node.content, innerColumn, innerColumn - column);
    } else {
      this.lines.push(`${lead} ${spellLeafOnOneLine(node)}`);
    }
  }

  private writeLiteralBlock(lead: string, text: string, column: number, indentation: number): void {
    // A reader takes the indentation from the first line, unless the header states it.
    const statedIndentation = /^[ \n\t]/.test(text) ? indentation : '';
    this.lines.push(`${lead} |${statedIndentation}${chompingIndicator(text)}`);
    const margin = ' '.repeat(column);
    for (const line of text.replace(/\n$/, '').split('\n')) this.lines.push(line === '' ? '' : margin + line);
    this.lastLineTakesComment = false;
  }

  private writeComment({ text, inline }: SopsComment, column: number): void {
    for (const line of text.split(/\r\n?|\n/)) {
      const start = inline && this.lastLineTakesComment ? `${this.lines.pop()} ` : ' '.repeat(column);
      this.lines.push(`${start}#${line}`);
      this.lastLineTakesComment = false;
    }
  }
}

function membersOf(collection: SopsMap | SopsList): SopsMap['entries'] | SopsList['items'] {
  return collection.kind === 'list' ? collection.items : collection.entries;
}

function hasValues(collection: SopsMap | SopsList): boolean {
  return membersOf(collection).some((member) => member.kind !== 'comment');
}

function chompingIndicator(text: string): string {
  if (text.endsWith('\n\n')) return '+';
  return text.endsWith('\n') ? '' : '-';
}

function spellKey({ key, spelling, value }: SopsEntry): string {
  if (spelling && !spelling.includes('\n')) return spelling;
  const isYamlMerge = key === '<<' && value.kind !== 'leaf';
  return isYamlMerge ? '!!merge <<' : spellTextOnOneLine(key);
}

/** Whether the text is written as a `|` block. */
function fitsLiteralBlock(text: string): boolean {
  if (!text.includes('\n') || !/\S/.test(text)) return false;
  const hasTrailingSpace = / \n|[ \t]$/.test(text);
  return !hasTrailingSpace && !NEEDS_ESCAPES.test(text.replaceAll('\t', ''));
}

function spellLeafOnOneLine({ type, content }: SopsLeaf): string {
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

function spellTextOnOneLine(text: string): string {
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
