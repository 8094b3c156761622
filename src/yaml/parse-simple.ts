import type { ListNode, MapNode, Node, Pair, ScalarNode } from './tree.js';

const DEEPEST = 50;

/** Tabs and what the YAML versions disagree on. */
const UNUSUAL = /[\x00-\x09\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029\ufeff]/;
const MARKER = /---(?: +#[^\r\n]*| *)\r?\n/y;
const FILLER_LINE = / *(?:#[^\r\n]*)?\r?\n| *(?:#[^\r\n]*)?$/y;
const KEY = /(?:[\w./][\w./-]{0,500}|"[\w./-]{1,500}"):(?=[ \r\n]|$)/y;
const DASH = /- (?=[^ \r\n#-])/y;
const LINE_END = /(?: +#[^\r\n]*| *)(?:\r?\n|$)/y;
const DOUBLE_QUOTED = /"[^"\\\r\n]*(?:\\["\\nrt][^"\\\r\n]*){0,500}"/y;
const SINGLE_QUOTED = /'[^'\r\n]*'/y;
const PLAIN_START = /[\w./$(+=~]/y;

/**
 * Reads the YAML that most Secrets and stored documents are written in: block maps and lists of scalars that end on
 * their line. The `yaml` package takes ten times as long, and gives the same tree. Undefined for everything else,
 * errors included.
 */
export function parseSimple(text: string, offset: number): Node | undefined {
  return UNUSUAL.test(text) ? undefined : new SimpleParser(text, offset).document();
}

class SimpleParser {
  private at = 0;
  /** Of the content that `at` points to; -1 at the end of the text. */
  private column = 0;

  constructor(
    private readonly text: string,
    private readonly offset: number,
  ) {}

  document(): Node | undefined {
    this.skip(MARKER);
    this.toContent();
    const root = this.map(0);
    return this.column === -1 ? root : undefined;
  }

  private map(depth: number): MapNode | undefined {
    const { text, offset, column } = this;
    const start = offset + this.at;
    const pairs: Pair[] = [];
    let end = start;
    do {
      const keyStart = this.at;
      if (depth > DEEPEST || !this.skip(KEY)) return undefined;
      const quotes = text[keyStart] === '"' ? 1 : 0;
      const name = text.slice(keyStart + quotes, this.at - 1 - quotes);
      const key = this.scalarNode(quotes ? 'double' : 'plain', name, keyStart, this.at - 1);
      const value = this.skip(LINE_END) ? this.below(column, depth + 1) : this.inline();
      if (!value) return undefined;
      pairs.push({ name, start: key.start, key, value });
      end = value.end;
    } while (this.column === column);
    return this.column > column ? undefined : { kind: 'map', flow: false, pairs, start, end };
  }

  /** The collection on the lines below a key. */
  private below(keyColumn: number, depth: number): Node | undefined {
    this.toContent();
    if (this.column >= keyColumn && this.looksAt(DASH)) return this.list(depth);
    return this.column > keyColumn ? this.map(depth) : undefined;
  }

  private list(depth: number): ListNode | undefined {
    const { column } = this;
    const start = this.offset + this.at;
    const items: Node[] = [];
    let end = start;
    while (this.column === column && this.skip(DASH)) {
      this.column += 2;
      const item = this.looksAt(KEY) ? this.map(depth + 1) : this.inline();
      if (!item) return undefined;
      items.push(item);
      end = item.end;
    }
    return this.column > column ? undefined : { kind: 'list', flow: false, items, start, end };
  }

  /** A scalar that ends its line. If it went on in the next, the caller finds that line indented too far. */
  private inline(): ScalarNode | undefined {
    while (this.text[this.at] === ' ') this.at++;
    const scalar = this.scalar();
    if (!scalar || !this.skip(LINE_END)) return undefined;
    this.toContent();
    return scalar;
  }

  private scalar(): ScalarNode | undefined {
    const { text, at: start } = this;
    if (this.looksAt(PLAIN_START)) {
      const lineEnd = text.indexOf('\n', start);
      const line = text.slice(start, lineEnd === -1 ? text.length : lineEnd);
      const comment = line.indexOf(' #');
      let length = comment === -1 ? line.length : comment;
      while (line[length - 1] === ' ' || line[length - 1] === '\r') length--;
      const plain = line.slice(0, length);
      this.at += length;
      return plain.includes(': ') || plain.endsWith(':') ? undefined : this.scalarNode('plain', plain, start, this.at);
    }
    if (this.skip(SINGLE_QUOTED)) return this.scalarNode('single', text.slice(start + 1, this.at - 1), start, this.at);
    return this.skip(DOUBLE_QUOTED)
      ? this.scalarNode('double', JSON.parse(text.slice(start, this.at)), start, this.at)
      : undefined;
  }

  private scalarNode(style: ScalarNode['style'], text: string, start: number, end: number): ScalarNode {
    return { kind: 'scalar', style, text, start: this.offset + start, end: this.offset + end };
  }

  /** From the start of a line to the next content. */
  private toContent(): void {
    const { text } = this;
    while (this.at < text.length && this.skip(FILLER_LINE));
    const lineStart = this.at;
    while (text[this.at] === ' ') this.at++;
    this.column = this.at < text.length ? this.at - lineStart : -1;
  }

  private looksAt(pattern: RegExp): boolean {
    pattern.lastIndex = this.at;
    return pattern.test(this.text);
  }

  private skip(pattern: RegExp): boolean {
    const found = this.looksAt(pattern);
    if (found) this.at = pattern.lastIndex;
    return found;
  }
}
