import { type Encoding, encodeAs, undoEscapes } from '../../reference/encodings.js';
import { applyPastes, type Paste } from '../../reference/replace.js';
import { findSurroundingSyntaxes } from './find-syntaxes.js';
import { isAloneOnLine, isRespelledByYaml } from './in-yaml.js';
import { placeholderFor, type SurroundingSyntax } from './surrounding-syntax.js';

/** One layer of a text that values are pasted into. */
export interface PasteTarget {
  readonly text: string;
  /** The key that holds the text, which is often a file's name. */
  readonly fileName?: string;
  /** The encoding that a chart applied to this text, if it did. */
  readonly chartEncoding?: Encoding;
  /** Whether the same reference also stands inside base64 in this text. */
  isAlsoInBase64(paste: Paste): boolean;
  reject(paste: Paste, message: string): void;
}

/** No syntax keeps a NUL, so it stands in for bytes that are not text. */
const NOT_TEXT = '\0';
const OWN_KEY = 'give the value a key or file of its own';
const NEEDLESS_ESCAPES =
  'encode=json leaves escapes in the value, since it stands in no double-quoted string; remove it, or if they are meant, write encode=raw-json';
const ALREADY_INDENTED =
  'the lines of the value seem indented for this place already; use double quotes and encode=json, or if that is meant, add encode=raw';

/**
 * Adapts values to the syntax around them. A value of several lines takes the indentation of the YAML that it stands
 * in. Where the reader of the text would still not get a value back, the value is rejected.
 */
export function adaptPastesToSyntax(target: PasteTarget, pastes: Paste[]): Paste[] {
  // A value that is all of its text has no syntax around it, but it may still have JSON's escapes too many.
  if (isWholeText(target.text, pastes) && target.chartEncoding !== 'json') return pastes;
  if (pastes.every(isSafeEverywhere)) return pastes;
  const placeholders = pastes.map((paste, index) => ({ ...paste, content: placeholderFor(index) }));
  const syntaxes = findSurroundingSyntaxes(String(applyPastes(target.text, placeholders)), target.fileName);
  return pastes.map((paste, index) =>
    isSafeEverywhere(paste) ? paste : adaptPaste(target, paste, syntaxes.get(index) ?? []),
  );
}

/** A final line break does not count, since a `|` block adds one. */
function isWholeText(text: string, [first]: readonly Paste[]): boolean {
  return first?.start === 0 && /^\n?$/.test(text.slice(first.end, first.end + 2));
}

function isSafeEverywhere({ content, encode }: Paste): boolean {
  if (encode === 'raw') return true;
  return typeof content === 'string' && /^\w[\w.-]*$/.test(content) && !isRespelledByYaml(content);
}

function adaptPaste(target: PasteTarget, given: Paste, syntaxes: readonly SurroundingSyntax[]): Paste {
  const paste = settleJsonEscapes(target, given, syntaxes);
  const indented = indentFollowingLines(target, paste, syntaxes);
  const fault = describeFault(paste, syntaxes);
  if (fault) target.reject(paste, fault);
  return indented;
}

/** Makes sure that a value which needs JSON's escapes gets them exactly once. */
function settleJsonEscapes(target: PasteTarget, paste: Paste, syntaxes: readonly SurroundingSyntax[]): Paste {
  const { content, encode, chartEncoding } = paste;
  if (typeof content !== 'string' || chartEncoding) return paste;
  // A pull secret has one value both in a JSON string and in base64, and no parameter could suit both places.
  const needsEscapes = encode === undefined && syntaxes[0]?.escaping === 'json' && target.isAlsoInBase64(paste);
  if (needsEscapes) return { ...paste, content: encodeAs('json', content), encode: 'json' };

  if (encode !== 'json' || syntaxes.some(({ escaping }) => escaping === 'json')) return paste;
  // The JSON string that the parameter was written for is the chart's, whose escapes are added afterwards.
  if (target.chartEncoding === 'json') {
    return { ...paste, content: undoEscapes('json', content).text, encode: undefined };
  }
  if (content.includes('\\')) target.reject(paste, NEEDLESS_ESCAPES);
  return paste;
}

/** Indents the lines after a value's first, where it stands in a YAML block or on a line of its own in YAML. */
function indentFollowingLines(target: PasteTarget, paste: Paste, syntaxes: readonly SurroundingSyntax[]): Paste {
  const { text } = target;
  const { content, start, end } = paste;
  const blocks = leadingBlocks(syntaxes);
  if (blocks.length === 0 || typeof content !== 'string' || !content.includes('\n')) return paste;
  const column = isAloneOnLine(text, start, end)
    ? start - (text.lastIndexOf('\n', start) + 1)
    : blocks.reduce((sum, { margin = 0 }) => sum + margin, 0);
  const margin = ' '.repeat(column);
  if (margin === '') return paste;

  const followingLines = content.split('\n').slice(1);
  const filledLines = followingLines.filter((line) => line.trim() !== '');
  if (filledLines.length > 0 && filledLines.every((line) => line.startsWith(margin))) {
    target.reject(paste, ALREADY_INDENTED);
    return paste;
  }
  const lineGoesOn = !/^\r?(?:\n|$)/.test(text.slice(end, end + 2));
  const indented = content.replace(/\n(?=[^\n])/g, `\n${margin}`);
  return { ...paste, content: lineGoesOn && content.endsWith('\n') ? indented + margin : indented };
}

/** Lists the YAML blocks that stand directly in the text or in each other. Only in those can a value be indented. */
function leadingBlocks(syntaxes: readonly SurroundingSyntax[]): readonly SurroundingSyntax[] {
  const firstOther = syntaxes.findIndex(({ margin }) => margin === undefined);
  return firstOther === -1 ? syntaxes : syntaxes.slice(0, firstOther);
}

/** Follows the value through the readers of the syntaxes around it, and says what to do if one of them would change it. */
function describeFault(paste: Paste, syntaxes: readonly SurroundingSyntax[]): string | undefined {
  const { content, encode, chartEncoding, isTyped } = paste;
  const indentableCount = leadingBlocks(syntaxes).length;
  let value = typeof content === 'string' ? content : NOT_TEXT;
  let escaping = chartEncoding ?? encode;
  const broken: SurroundingSyntax[] = [];

  for (const [depth, syntax] of syntaxes.entries()) {
    if (escaping !== undefined && syntax.escaping === escaping) {
      // What lies inside a chart's encoding was looked at with that layer.
      if (chartEncoding) break;
      value = undoEscapes(syntax.escaping, value).text;
      escaping = undefined;
      continue;
    }
    if (isTyped && syntax.takesTypes) break;
    const lacksIndentation = syntax.margin !== undefined && depth >= indentableCount && /\n./.test(value);
    if (lacksIndentation || !syntax.keeps(value)) broken.push(syntax);
  }

  const [firstBroken] = broken;
  if (!firstBroken) return undefined;
  const advice = chooseAdvice(paste, syntaxes, broken);
  const wayOut = encode ? `write encode=raw-${encode}` : 'add encode=raw';
  return `the ${firstBroken.name} around it would change the value; ${advice}, or if it is stored ready for this, ${wayOut}`;
}

function chooseAdvice(
  paste: Paste,
  syntaxes: readonly SurroundingSyntax[],
  broken: readonly SurroundingSyntax[],
): string {
  if (paste.chartEncoding) return `have the chart encode it for that too, or ${OWN_KEY}`;
  const [{ escaping, advice = OWN_KEY } = {}] = broken;
  if (paste.encode) return advice;
  // A value that is escaped for a URL is also safe in whatever holds that URL.
  if (syntaxes.at(-1)?.escaping === 'url') return 'add encode=url';
  if (escaping && broken.length === 1) return `add encode=${escaping}`;
  return advice;
}
