import { LIMITS } from '../../core/limits.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { Value, ValueMap } from '../../core/value.js';
import { tryParseExactJson } from '../../yaml/exact-json.js';

const COMMENT = /#.*|\/\/.*|\/\*[\s\S]*?\*\//;
const STRING = /"(?:[^"\\\n]|\\.)*"/;
const WORD = /^[\w.-]+$/;
/** The last alternative takes any other character, so that nothing is passed over in silence. */
const TOKEN = new RegExp(`(${COMMENT.source})|${STRING.source}|[\\w.-]+|\\S`, 'g');

class HclSyntaxError extends Error {}

/**
 * Reads the settings file of a HashiCorp command, which is JSON or HCL without expressions. A block's labels become
 * nested keys, so `credentials "host" { token = "t" }` gives `{credentials: {host: {token: "t"}}}`. Numbers and
 * booleans of HCL stay text. Undefined for anything else.
 */
export function parseHclSettings(text: string): ValueMap | undefined {
  const json = tryParseExactJson(text);
  if (json instanceof Map) return json;
  const tokens = [...text.matchAll(TOKEN)].filter(([, comment]) => !comment).map(([token]) => token);
  try {
    return new HclReader(tokens).readBody(undefined, 0);
  } catch (error) {
    if (error instanceof HclSyntaxError) return undefined;
    throw error;
  }
}

class HclReader {
  private position = 0;

  constructor(private readonly tokens: readonly string[]) {}

  /** Reads settings and blocks up to the token `end`, which is undefined for the end of the file. */
  readBody(end: '}' | undefined, depth: number): ValueMap {
    const body: ValueMap = new Map();
    while (!this.skip(end)) {
      let parent = body;
      let name = this.readText();
      while (!this.skip('=') && this.tokens[this.position] !== '{') {
        const labelled = getOrCreate(parent, name, () => new Map());
        if (!(labelled instanceof Map)) throw new HclSyntaxError();
        parent = labelled;
        name = this.readText();
      }
      parent.set(name, this.readValue(depth + 1));
      this.skip(',');
    }
    return body;
  }

  private readValue(depth: number): Value {
    if (depth > LIMITS.depth) throw new HclSyntaxError();
    if (this.skip('{')) return this.readBody('}', depth);
    if (!this.skip('[')) return this.readText();
    const items: Value[] = [];
    while (!this.skip(']')) {
      items.push(this.readValue(depth + 1));
      this.skip(',');
    }
    return items;
  }

  private readText(): string {
    const token = this.tokens[this.position++] ?? '';
    const text = WORD.test(token) ? token : tryParseExactJson(token);
    if (typeof text !== 'string') throw new HclSyntaxError();
    return text;
  }

  private skip(token: string | undefined): boolean {
    if (this.tokens[this.position] !== token) return false;
    this.position++;
    return true;
  }
}
