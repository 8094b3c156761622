import {
  Composer,
  type CST,
  isAlias,
  isMap,
  isPair,
  isSeq,
  Lexer,
  type ParsedNode,
  type Pair as ParsedPair,
  Parser,
} from 'yaml';
import { withoutDebugLogs } from '../core/debug-logs.js';
import { formatCount, LIMITS } from '../core/limits.js';
import { foreignSyntaxError, requireNoHiddenKey } from './foreign-syntax.js';
import { syntaxError, YamlError } from './syntax-error.js';
import { type AliasNode, type Node, type Pair, resolveAlias, type ScalarNode } from './tree.js';

// The failsafe schema keeps scalars as text. The check for unique keys is off, since it is quadratic in a map's size.
const COMPOSER_OPTIONS = { schema: 'failsafe', uniqueKeys: false, keepSourceTokens: true, logLevel: 'silent' } as const;

const SCALAR_STYLES = {
  PLAIN: 'plain',
  QUOTE_SINGLE: 'single',
  QUOTE_DOUBLE: 'double',
  BLOCK_LITERAL: 'literal',
  BLOCK_FOLDED: 'folded',
} as const;

/** Parses any YAML with the `yaml` package, and converts the result to our tree. Positions count from `offset`. */
export function parseAny(text: string, offset: number): Node[] {
  try {
    const tokens = tokenizeWithinLimits(text, offset);
    return withoutDebugLogs(() => [...new Composer(COMPOSER_OPTIONS).compose(tokens)]).map((document) => {
      const [error] = document.errors;
      if (error?.code === 'RESOURCE_EXHAUSTION') throw tooDeepError(offset);
      if (error) throw foreignSyntaxError(text, ...error.pos, offset) ?? syntaxError(error.code, offset + error.pos[0]);
      return new TreeBuilder(text, offset).build(document.contents, 0, 0);
    });
  } catch (error) {
    if (error instanceof YamlError) throw error;
    throw error instanceof RangeError ? tooDeepError(offset) : syntaxError('IMPOSSIBLE', offset);
  }
}

/** Yields the parser's tokens, and throws at a limit before the memory or the stack is used up. */
function* tokenizeWithinLimits(text: string, offset: number): Generator<CST.Token> {
  const parser = new Parser();
  let tokenCount = 0;
  for (const lexeme of new Lexer().lex(text)) {
    // The stack also holds the document and the scalar in hand.
    if (parser.stack.length > LIMITS.depth + 2) throw tooDeepError(offset + parser.offset);
    if (++tokenCount > LIMITS.documentTokens) {
      throw new YamlError(`a document has more than ${formatCount(LIMITS.documentTokens)} tokens`, offset, 'too-large');
    }
    yield* parser.next(lexeme);
  }
  yield* parser.end();
}

function tooDeepError(offset: number): YamlError {
  return new YamlError(`maps and lists are nested more than ${LIMITS.depth} deep`, offset, 'too-large');
}

interface AnchoredNode {
  readonly node: AliasNode['target'];
  /** How many nodes it has once its own aliases are expanded. */
  readonly weight: number;
  /** How many levels of maps and lists it has once its own aliases are expanded. */
  readonly height: number;
}

/** Long text counts as many nodes, or a few aliases of it could fill the memory. */
const CHARACTERS_PER_NODE = 64;

/** Converts one document of the `yaml` package to our tree, and refuses aliases that would expand beyond the limits. */
class TreeBuilder {
  private readonly anchors = new Map<string, AnchoredNode>();
  /** How many nodes have been built so far, with aliases expanded. */
  private weight = 0;
  /** The part of that weight which comes from aliases. */
  private aliasWeight = 0;
  private greatestDepth = 0;

  constructor(
    private readonly text: string,
    private readonly offset: number,
  ) {}

  /** Converts a node. One that is left out altogether becomes an empty scalar at `omittedOffset`. */
  build(parsed: ParsedNode | null, depth: number, omittedOffset: number): Node {
    if (!parsed) {
      const position = this.offset + omittedOffset;
      return { kind: 'scalar', style: 'plain', text: '', start: position, end: position };
    }
    const start = this.offset + parsed.range[0];
    if (depth > LIMITS.depth) throw tooDeepError(start);
    if (isAlias(parsed)) return this.buildAlias(parsed.source, start, this.offset + parsed.range[1], depth);

    const weightBefore = this.weight;
    const greatestDepthBefore = this.greatestDepth;
    this.weight++;
    this.greatestDepth = depth;
    const node = this.buildContent(parsed, start, depth);
    if (parsed.anchor) {
      this.anchors.set(parsed.anchor, { node, weight: this.weight - weightBefore, height: this.greatestDepth - depth });
    }
    this.greatestDepth = Math.max(this.greatestDepth, greatestDepthBefore);
    return node;
  }

  private buildContent(
    parsed: Exclude<ParsedNode, { source: string; resolve: unknown }>,
    start: number,
    depth: number,
  ): AliasNode['target'] {
    const { anchor, tag } = parsed;
    const end = this.offset + parsed.range[1];
    if (isMap(parsed)) {
      const flow = parsed.flow === true;
      const pairs = parsed.items.map((pair) => this.buildPair(pair, depth + 1, parsed.range[0]));
      for (const pair of pairs) requireNoHiddenKey(this.text, this.offset, pair, flow);
      // The package counts trailing comments and line breaks as part of a block collection.
      const mapEnd = flow ? end : (pairs.at(-1)?.value.end ?? end);
      return { kind: 'map', flow, pairs, start, end: mapEnd, anchor, tag };
    }
    if (isSeq(parsed)) {
      const flow = parsed.flow === true;
      const items = parsed.items.map((item) => {
        if (isPair(item)) throw syntaxError('TAG_RESOLVE_FAILED', start);
        return this.build(item, depth + 1, parsed.range[0]);
      });
      const listEnd = flow ? end : (items.at(-1)?.end ?? end);
      return { kind: 'list', flow, items, start, end: listEnd, anchor, tag };
    }
    const style: ScalarNode['style'] = SCALAR_STYLES[parsed.type ?? 'PLAIN'];
    const text = parsed.source;
    this.weight += Math.floor(text.length / CHARACTERS_PER_NODE);
    const isBlock = style === 'literal' || style === 'folded';
    return { kind: 'scalar', style, text, start, end: isBlock ? this.endBeforeLineBreaks(end) : end, anchor, tag };
  }

  private buildPair(parsed: ParsedPair<ParsedNode, ParsedNode | null>, depth: number, mapStart: number): Pair {
    const key = this.build(parsed.key, depth, mapStart);
    const name = resolveAlias(key);
    if (name.kind !== 'scalar') {
      throw new YamlError('a map or list is used as a key, as happens in a template that is not rendered', key.start);
    }
    // The package accepts an empty key at any indentation, and kubectl at none.
    if (key.start === key.end) throw new YamlError('not valid YAML: a colon has no key before it', key.start);
    const prefix = parsed.srcToken?.start.find(isKeyPrefix);
    const start = prefix ? this.offset + prefix.offset : key.start;
    return { name: name.text, start, key, value: this.build(parsed.value, depth, key.end - this.offset) };
  }

  private buildAlias(name: string, start: number, end: number, depth: number): AliasNode {
    const anchored = this.anchors.get(name);
    if (!anchored) {
      throw new YamlError('not valid YAML: an alias has no anchor before it; quote a value that starts with *', start);
    }
    this.weight += anchored.weight;
    this.aliasWeight += anchored.weight;
    this.greatestDepth = Math.max(this.greatestDepth, depth + anchored.height);
    if (this.greatestDepth > LIMITS.depth) throw tooDeepError(start);
    if (this.aliasWeight > LIMITS.aliasNodes) {
      throw new YamlError(`aliases expand to more than ${formatCount(LIMITS.aliasNodes)} nodes`, start, 'too-large');
    }
    return { kind: 'alias', target: anchored.node, start, end };
  }

  private endBeforeLineBreaks(end: number): number {
    let position = end - this.offset;
    while (this.text[position - 1] === '\n' || this.text[position - 1] === '\r') position--;
    return this.offset + position;
  }
}

function isKeyPrefix(token: CST.SourceToken): boolean {
  return token.type === 'explicit-key-ind' || token.type === 'anchor' || token.type === 'tag';
}
