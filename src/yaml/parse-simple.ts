import { LIMITS } from '../core/limits.js';
import { readLiteralLines } from './literal-block.js';
import type { ListNode, MapNode, Node, Pair, ScalarNode } from './tree.js';

/** Anything nested deeper is left to the full parser, which enforces the limit on depth. */
const GREATEST_DEPTH = 50;
/** The value of `column` once the text is used up. */
const END_OF_TEXT = -1;

/** Matches tabs, control characters, and the characters on which the YAML versions disagree. */
const UNUSUAL_CHARACTER = /[\x00-\x09\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029\ufeff]/;
const DOCUMENT_MARKER = /---(?: +#[^\r\n]*| *)\r?\n/y;
const KEY_AND_COLON = /(?:-?[\w./~][\w./~-]{0,900}|"[\w./~-]{1,900}"):(?=[ \r\n]|$)/y;
const ITEM_DASH = /- (?=[^ \r\n#-]|-[^ \r\n])/y;
/** Matches the rest of a line if that is at most a comment. */
const LINE_END = /(?: +#[^\r\n]*| *)(?:\r?\n|$)/y;
/** Matches a string on one line whose escapes mean the same in JSON. */
const DOUBLE_QUOTED = /"[^"\\\r\n]*(?:\\["\\nrt][^"\\\r\n]*){0,500}"/y;
const SINGLE_QUOTED = /'[^'\r\n]*'/y;
/** A dash or colon starts a text only if no space follows, as in a container's `--flag`. */
const PLAIN_START = /[\w./$(+=~^]|[-:][^ \r\n]/y;
/** Matches a word that can stand in `{ }` or `[ ]` without quotes. */
const FLOW_WORD = /[\w./](?:[\w./+=@#:-]*[\w./+=@#-])?/y;
const LITERAL_HEADER = /\|-?(?: +#[^\r\n]*| *)\r?\n/y;

/**
 * Reads the YAML that most Secrets and stored documents are written in: block maps and lists whose values are `|` blocks
 * or end on their line, such as `text` and `{app: web}`. The `yaml` package gives the same tree, but takes ten times as
 * long. Returns undefined for everything else, errors included.
 */
export function parseSimple(text: string, offset: number): Node | undefined {
  return UNUSUAL_CHARACTER.test(text) ? undefined : new SimpleParser(text, offset).parseDocument();
}

/** A recursive-descent parser. Each method returns undefined as soon as it meets YAML that is not simple. */
class SimpleParser {
  private position = 0;
  /** The column of the content at `position`. */
  private column = 0;

  constructor(
    private readonly text: string,
    private readonly offset: number,
  ) {}

  parseDocument(): Node | undefined {
    this.consume(DOCUMENT_MARKER);
    this.skipToContent();
    const root = this.parseMap(0);
    return this.column === END_OF_TEXT ? root : undefined;
  }

  private parseMap(depth: number): MapNode | undefined {
    if (depth > GREATEST_DEPTH) return undefined;
    const keyColumn = this.column;
    const start = this.offset + this.position;
    const pairs: Pair[] = [];
    let end = start;
    do {
      const key = this.parseKey();
      if (!key) return undefined;
      const value = this.parseMapValue(keyColumn, depth + 1);
      if (!value) return undefined;
      pairs.push({ name: key.text, start: key.start, key, value });
      end = value.end;
    } while (this.column === keyColumn);
    return this.column > keyColumn ? undefined : { kind: 'map', flow: false, pairs, start, end };
  }

  private parseKey(): ScalarNode | undefined {
    const { text, position: start } = this;
    if (!this.consume(KEY_AND_COLON)) return undefined;
    const end = this.position - ':'.length;
    if (text[start] === '"') return this.createScalar('double', text.slice(start + 1, end - 1), start, end);
    return this.createScalar('plain', text.slice(start, end), start, end);
  }

  /** Parses what follows a key, on its line or on the lines below. A list's dashes may stand in the key's own column. */
  private parseMapValue(keyColumn: number, depth: number): Node | undefined {
    this.skipSpaces();
    const start = this.position;
    const first = this.text[start];
    const isBelow = first === '\n' || first === '\r' || first === '#';
    if (!isBelow) return this.parseValueOnLine(keyColumn);
    this.skipToContent();
    if (this.column >= keyColumn && this.isAt(ITEM_DASH)) return this.parseList(depth);
    return this.column > keyColumn ? this.parseMap(depth) : this.createScalar('plain', '', start, start);
  }

  private parseList(depth: number): ListNode | undefined {
    const dashColumn = this.column;
    const start = this.offset + this.position;
    const items: Node[] = [];
    let end = start;
    while (this.column === dashColumn && this.consume(ITEM_DASH)) {
      this.column += '- '.length;
      const item = this.isAt(KEY_AND_COLON) ? this.parseMap(depth + 1) : this.parseValueOnLine(dashColumn);
      if (!item) return undefined;
      items.push(item);
      end = item.end;
    }
    return this.column > dashColumn ? undefined : { kind: 'list', flow: false, items, start, end };
  }

  /** Parses a value that starts here. If a scalar goes on in the next line, the caller finds that line indented too far. */
  private parseValueOnLine(parentColumn: number): Node | undefined {
    const value = this.parseValue(parentColumn);
    if (!value) return undefined;
    if (this.text[this.position] === '\n') this.position++;
    else if (!this.consume(LINE_END)) return undefined;
    this.skipToContent();
    return value;
  }

  private parseValue(parentColumn: number): Node | undefined {
    switch (this.text[this.position]) {
      case '|':
        return this.parseLiteralBlock(parentColumn);
      case '{':
        return this.parseFlowMap();
      case '[':
        return this.parseFlowList();
      default:
        return this.isAt(PLAIN_START) ? this.parsePlainScalar() : this.parseQuotedScalar();
    }
  }

  private parseLiteralBlock(parentColumn: number): ScalarNode | undefined {
    const { text, position: start } = this;
    const lines = this.consume(LITERAL_HEADER) && readLiteralLines(text, this.position, parentColumn);
    if (!lines) return undefined;
    this.position = lines.end;
    const lastLineBreak = text[start + 1] === '-' ? '' : '\n';
    return this.createScalar('literal', lines.content + lastLineBreak, start, lines.end);
  }

  private parseFlowMap(): MapNode | undefined {
    const start = this.offset + this.position;
    const pairs = this.parseFlowMembers('}', (): Pair | undefined => {
      const key = this.parseKey();
      this.skipSpaces();
      const value = key && this.parseFlowScalar();
      return value && { name: key.text, start: key.start, key, value };
    });
    return pairs && { kind: 'map', flow: true, pairs, start, end: this.offset + this.position };
  }

  private parseFlowList(): ListNode | undefined {
    const start = this.offset + this.position;
    const items = this.parseFlowMembers(']', () => this.parseFlowScalar());
    return items && { kind: 'list', flow: true, items, start, end: this.offset + this.position };
  }

  /** Moves from an opening bracket to past the closing one, which must be on the same line. */
  private parseFlowMembers<Member>(closing: string, parseMember: () => Member | undefined): Member[] | undefined {
    const members: Member[] = [];
    do {
      this.position++;
      this.skipSpaces();
      if (this.text[this.position] === closing) break;
      // Flow style packs many nodes into little text, and only the full parser enforces the limit on tokens.
      if (this.text.length > LIMITS.documentTokens) return undefined;
      const member = parseMember();
      if (!member) return undefined;
      members.push(member);
      this.skipSpaces();
    } while (this.text[this.position] === ',');
    return this.text[this.position++] === closing ? members : undefined;
  }

  private parseFlowScalar(): ScalarNode | undefined {
    const start = this.position;
    if (!this.consume(FLOW_WORD)) return this.parseQuotedScalar();
    return this.createScalar('plain', this.text.slice(start, this.position), start, this.position);
  }

  private parsePlainScalar(): ScalarNode | undefined {
    const { text, position: start } = this;
    const lineEnd = text.indexOf('\n', start);
    const line = text.slice(start, lineEnd === -1 ? text.length : lineEnd);
    const commentStart = line.indexOf(' #');
    let length = commentStart === -1 ? line.length : commentStart;
    while (line[length - 1] === ' ' || line[length - 1] === '\r') length--;
    const content = line.slice(0, length);
    this.position += length;
    const looksLikeKey = content.includes(': ') || content.endsWith(':');
    return looksLikeKey ? undefined : this.createScalar('plain', content, start, this.position);
  }

  private parseQuotedScalar(): ScalarNode | undefined {
    const { text, position: start } = this;
    if (this.consume(SINGLE_QUOTED)) {
      return this.createScalar('single', text.slice(start + 1, this.position - 1), start, this.position);
    }
    if (this.consume(DOUBLE_QUOTED)) {
      return this.createScalar('double', JSON.parse(text.slice(start, this.position)), start, this.position);
    }
    return undefined;
  }

  private createScalar(style: ScalarNode['style'], text: string, start: number, end: number): ScalarNode {
    return { kind: 'scalar', style, text, start: this.offset + start, end: this.offset + end };
  }

  /** Moves past blank lines and comments to the next content, and notes its column. */
  private skipToContent(): void {
    const { text } = this;
    while (this.position < text.length) {
      const lineStart = this.position;
      this.skipSpaces();
      this.column = this.position - lineStart;
      const first = text[this.position];
      if (first === undefined) break;
      if (first !== '\n' && first !== '\r' && first !== '#') return;
      const lineFeed = text.indexOf('\n', this.position);
      this.position = lineFeed === -1 ? text.length : lineFeed + 1;
    }
    this.column = END_OF_TEXT;
  }

  private skipSpaces(): void {
    while (this.text[this.position] === ' ') this.position++;
  }

  private isAt(pattern: RegExp): boolean {
    pattern.lastIndex = this.position;
    return pattern.test(this.text);
  }

  /** Moves past the pattern if it matches here, and tells whether it did. */
  private consume(pattern: RegExp): boolean {
    const matches = this.isAt(pattern);
    if (matches) this.position = pattern.lastIndex;
    return matches;
  }
}
