import { Literal } from '../../core/value.js';
import { parseYaml } from '../../yaml/parse.js';
import { YamlError } from '../../yaml/syntax-error.js';
import { plainScalarValue } from '../../yaml/to-value.js';
import { type Node, nodeAt, type ScalarNode } from '../../yaml/tree.js';
import { UNPRINTABLE } from '../../yaml/write.js';
import {
  findPlaceholders,
  type InnerSearch,
  type PlaceholderMatch,
  type SurroundingSyntax,
  type SyntaxesByIndex,
} from './surrounding-syntax.js';

const USE_DOUBLE_QUOTES = 'put the reference in double quotes and add encode=json';
/** No number, date or boolean is longer than this. */
const PLAIN_WINDOW = 100;

const DOUBLE_QUOTED: SurroundingSyntax = {
  name: 'YAML string',
  keeps: (value) => !/["\\\n]/.test(value) && !UNPRINTABLE.test(value),
  escaping: 'json',
};

const SINGLE_QUOTED: SurroundingSyntax = {
  name: 'YAML string',
  keeps: (value) => !/['\n]/.test(value) && !UNPRINTABLE.test(value),
  advice: USE_DOUBLE_QUOTES,
};

const COMMENT: SurroundingSyntax = { name: 'YAML comment', keeps: (value) => !/[\r\n]/.test(value) };

/** A line among the pairs or items of a YAML file, which the value is to fill with more of them. */
const OWN_LINE: SurroundingSyntax = { name: 'YAML', keeps: isYamlCollection, takesTypes: true, margin: 0 };

/** Finds the syntaxes around the placeholders in a YAML text. Returns undefined if the text is no YAML map or list. */
export function findSyntaxesInYaml(
  text: string,
  isNamedYaml: boolean,
  searchInside: InnerSearch,
): SyntaxesByIndex | undefined {
  const roots = /:\s|^ *- /m.test(text) ? tryParseYaml(text) : undefined;
  if (!roots?.some(({ kind }) => kind === 'map' || kind === 'list')) {
    return isNamedYaml ? findAroundOwnLines(text, searchInside) : undefined;
  }
  // A placeholder that turns up in no scalar is in a comment.
  const syntaxes: SyntaxesByIndex = new Map(findPlaceholders(text).map(({ index }) => [index, [COMMENT]]));

  const visit = (node: Node, key: string | undefined, inFlow: boolean): void => {
    if (node.kind === 'list') for (const item of node.items) visit(item, undefined, node.flow);
    if (node.kind === 'map') {
      for (const pair of node.pairs) {
        visit(pair.key, undefined, node.flow);
        visit(pair.value, pair.name, node.flow);
      }
    }
    if (node.kind !== 'scalar') return;
    const inner = searchInside(node.text, key);
    for (const placeholder of findPlaceholders(node.text)) {
      const outer = describeScalar(text, node, placeholder, { inFlow, isNamedYaml });
      syntaxes.set(placeholder.index, [outer, ...(inner.get(placeholder.index) ?? [])]);
    }
  };
  for (const root of roots) visit(root, undefined, false);
  return syntaxes;
}

/** A placeholder on a line of its own among a map's pairs keeps the file from parsing, so it is parsed without those. */
function findAroundOwnLines(text: string, searchInside: InnerSearch): SyntaxesByIndex | undefined {
  const ownLines = findPlaceholders(text).filter(({ start, end }) => isAloneOnLine(text, start, end));
  if (ownLines.length === 0) return undefined;
  const rest = ownLines.map(({ start }, position) => text.slice(ownLines[position - 1]?.end ?? 0, start));
  const withoutOwnLines = rest.join('') + text.slice(ownLines.at(-1)?.end);
  const syntaxes: SyntaxesByIndex =
    findSyntaxesInYaml(withoutOwnLines, false, searchInside) ?? searchInside(withoutOwnLines);
  // Such a line may also be text in a block, which cannot be told any more.
  for (const { index } of ownLines) syntaxes.set(index, [OWN_LINE]);
  return syntaxes;
}

function describeScalar(
  source: string,
  node: ScalarNode,
  placeholder: PlaceholderMatch,
  { inFlow, isNamedYaml }: { readonly inFlow: boolean; readonly isNamedYaml: boolean },
): SurroundingSyntax {
  if (node.style === 'double') return DOUBLE_QUOTED;
  if (node.style === 'single') return SINGLE_QUOTED;
  if (node.style !== 'plain') return describeBlock(source, node, placeholder);

  // Only the nearest characters matter, so a letter stands in for the rest of a long scalar.
  const { start, end } = placeholder;
  const before = start > PLAIN_WINDOW ? `x${node.text.charAt(start - 1)}` : node.text.slice(0, start);
  const after = node.text.length - end > PLAIN_WINDOW ? `${node.text.charAt(end)}x` : node.text.slice(end);
  const isWholeScalar = before === '' && after === '';
  const hasOwnLine = isWholeScalar && !inFlow && isAloneOnLine(source, node.start, node.end);
  const keepsAsText = (value: string): boolean => isKeptUnquoted(before + value + after, inFlow);
  return {
    name: 'YAML',
    keeps: (value) => keepsAsText(value) || (hasOwnLine && isYamlCollection(value)),
    advice: USE_DOUBLE_QUOTES,
    takesTypes: isWholeScalar,
    // Prose such as "Certificate:" above an indented line is YAML only by chance.
    margin: hasOwnLine && isNamedYaml ? 0 : undefined,
  };
}

function describeBlock(source: string, node: ScalarNode, placeholder: PlaceholderMatch): SurroundingSyntax {
  const spelling = source.slice(node.start, node.end);
  const indicators = /^.[-+\d]*/.exec(spelling)?.[0] ?? '';
  const firstLineIndentation = /\n( *)[^ \r\n]/.exec(spelling)?.[1]?.length ?? 0;
  // With an indentation indicator, some of the first line's spaces may be content.
  const margin = firstLineIndentation - (/^\n*( *)/.exec(node.text)?.[1]?.length ?? 0);
  const startsBlock = node.text.slice(0, placeholder.start).trim() === '';
  const endsBlock = node.text.slice(placeholder.end).trim() === '';

  const keeps = (value: string): boolean => {
    if (UNPRINTABLE.test(value)) return false;
    if (node.style === 'folded' && value.includes('\n')) return false;
    // The first line sets the block's indentation.
    if (startsBlock && /^\s/.test(value) && !/\d/.test(indicators)) return false;
    if (!endsBlock || indicators.includes('+')) return true;
    return !value.endsWith(indicators.includes('-') ? '\n' : '\n\n');
  };
  return { name: 'YAML block', keeps, margin, advice: USE_DOUBLE_QUOTES };
}

/** Whether the text reads back as itself where it stands without quotes. */
function isKeptUnquoted(text: string, inFlow: boolean): boolean {
  if (text.includes('\n') || text.includes('\t') || UNPRINTABLE.test(text) || isRespelledByYaml(text)) return false;
  const [root] = tryParseYaml(inFlow ? `{key: ${text}}\n` : `key: ${text}\n`) ?? [];
  const node = nodeAt(root, 'key');
  return node?.kind === 'scalar' && node.style === 'plain' && node.text === text;
}

/** Whether YAML takes the text for a number, boolean or null that is spelled otherwise, as it does `0123` and `no`. */
export function isRespelledByYaml(text: string): boolean {
  // YAML 1.1 has numbers in base 60, and dates.
  if (/^[-+]?\d[\d_]*(?::[0-5]?\d)+(?:\.\d*)?$|^\d{4}-\d\d?-\d\d?(?:$|[Tt ]\d)/.test(text)) return true;
  const value = plainScalarValue(text, 'kubectl');
  if (!(value instanceof Literal)) return false;
  if (value.type === 'number') return String(Number(text)) !== text;
  return text !== 'true' && text !== 'false';
}

function isYamlCollection(value: string): boolean {
  const kind = tryParseYaml(value)?.[0]?.kind;
  return kind === 'map' || kind === 'list';
}

/** Whether there is only white space around a stretch on its line. */
export function isAloneOnLine(text: string, start: number, end: number): boolean {
  let lineStart = start;
  while (text[lineStart - 1] === ' ') lineStart--;
  let lineEnd = end;
  while (text[lineEnd] === ' ' || text[lineEnd] === '\r') lineEnd++;
  const startsLine = lineStart === 0 || text[lineStart - 1] === '\n';
  const endsLine = lineEnd === text.length || text[lineEnd] === '\n';
  return startsLine && endsLine;
}

function tryParseYaml(text: string): Node[] | undefined {
  try {
    return parseYaml(text);
  } catch (error) {
    if (error instanceof YamlError) return undefined;
    throw error;
  }
}
