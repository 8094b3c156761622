import { LIMITS } from '../core/limits.js';
import { Literal, type Value } from '../core/value.js';
import { YamlError } from './syntax-error.js';

/** Makes the nodes of a tree from the parts of a JSON text, for a caller that wants its own kind of tree. */
export interface JsonTreeBuilder<Node> {
  string(text: string): Node;
  /** A number, boolean or null. */
  literal(literal: Literal): Node;
  list(items: Node[]): Node;
  /** The members come in the order of the text, repeated keys included. */
  map(members: [key: string, value: Node][]): Node;
}

const VALUE_BUILDER: JsonTreeBuilder<Value> = {
  string: (text) => text,
  literal: (literal) => literal,
  list: (items) => items,
  map: (members) => new Map(members),
};

/**
 * Reads JSON and keeps what JSON.parse loses: the order of keys that look like integers, and the spelling of numbers.
 * Of repeated keys the last wins. Throws a YamlError for text that is not JSON, or that is nested too deeply.
 */
export function parseExactJson(text: string): Value {
  return buildJsonTree(text, VALUE_BUILDER);
}

/** Like `parseExactJson`, but undefined where that throws. */
export function tryParseExactJson(text: string): Value | undefined {
  try {
    return parseExactJson(text);
  } catch (error) {
    if (error instanceof YamlError) return undefined;
    throw error;
  }
}

/** Like `parseExactJson`, but `builder` makes the tree. */
export function buildJsonTree<Node>(text: string, builder: JsonTreeBuilder<Node>): Node {
  return new JsonReader(text, builder).readDocument();
}

const WHITESPACE = /[ \t\r\n]*/y;
const NUMBER = /-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?/y;
const STRING_WITHOUT_ESCAPES = /"[^"\\\x00-\x1f]*"/y;
const KEYWORDS: Readonly<Record<string, Literal>> = {
  t: new Literal('boolean', 'true'),
  f: new Literal('boolean', 'false'),
  n: new Literal('null', 'null'),
};

class JsonReader<Node> {
  private offset = 0;

  constructor(
    private readonly text: string,
    private readonly builder: JsonTreeBuilder<Node>,
  ) {}

  readDocument(): Node {
    const root = this.readValue(0);
    if (this.peek() !== '') throw this.syntaxError();
    return root;
  }

  private readValue(depth: number): Node {
    if (depth > LIMITS.depth) throw new YamlError(`nested more than ${LIMITS.depth} deep`, this.offset, 'too-large');
    const first = this.peek();
    if (first === '"') return this.builder.string(this.readString());
    if (first === '{') return this.readMap(depth);
    if (first === '[') return this.readList(depth);
    return this.builder.literal(this.readLiteral(first));
  }

  private readMap(depth: number): Node {
    const members: [string, Node][] = [];
    this.offset++;
    if (this.skip('}')) return this.builder.map(members);
    do {
      if (this.peek() !== '"') throw this.syntaxError();
      const key = this.readString();
      if (!this.skip(':')) throw this.syntaxError();
      members.push([key, this.readValue(depth + 1)]);
    } while (this.skip(','));
    if (!this.skip('}')) throw this.syntaxError();
    return this.builder.map(members);
  }

  private readList(depth: number): Node {
    const items: Node[] = [];
    this.offset++;
    if (this.skip(']')) return this.builder.list(items);
    do items.push(this.readValue(depth + 1));
    while (this.skip(','));
    if (!this.skip(']')) throw this.syntaxError();
    return this.builder.list(items);
  }

  private readLiteral(first: string): Literal {
    const { text, offset: start } = this;
    const keyword = KEYWORDS[first];
    if (keyword && text.startsWith(keyword.text, start)) {
      this.offset += keyword.text.length;
      return keyword;
    }
    if (!this.skipPattern(NUMBER)) throw this.syntaxError();
    return new Literal('number', text.slice(start, this.offset));
  }

  private readString(): string {
    const { text, offset: start } = this;
    if (this.skipPattern(STRING_WITHOUT_ESCAPES)) return text.slice(start + 1, this.offset - 1);
    // A pattern for strings with escapes would overflow the stack on one that has millions of them.
    let closingQuote = text.indexOf('"', start + 1);
    while (closingQuote !== -1 && this.isEscaped(closingQuote)) closingQuote = text.indexOf('"', closingQuote + 1);
    try {
      const unescaped: string = JSON.parse(text.slice(start, closingQuote + 1));
      this.offset = closingQuote + 1;
      return unescaped;
    } catch {
      throw this.syntaxError();
    }
  }

  private isEscaped(position: number): boolean {
    let backslashes = 0;
    while (this.text[position - backslashes - 1] === '\\') backslashes++;
    return backslashes % 2 === 1;
  }

  /** Moves past whitespace and returns the next character, which is empty at the end of the text. */
  private peek(): string {
    if (this.text.charCodeAt(this.offset) <= 0x20) this.skipPattern(WHITESPACE);
    return this.text.charAt(this.offset);
  }

  private skip(character: string): boolean {
    if (this.peek() !== character) return false;
    this.offset++;
    return true;
  }

  private skipPattern(pattern: RegExp): boolean {
    pattern.lastIndex = this.offset;
    if (!pattern.test(this.text)) return false;
    this.offset = pattern.lastIndex;
    return true;
  }

  private syntaxError(): YamlError {
    return new YamlError('not valid JSON', this.offset);
  }
}
