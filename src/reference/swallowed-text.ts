import type { ReferenceMatch } from './find.js';

// A reference without a closing `+` runs on to the next white space, so it takes in whatever a template put after it.
// These functions guess from its text alone where it was meant to end.

/** The part of a reference that comes last, and so holds any text that was swallowed. */
export interface ReferenceTail {
  readonly kind: 'path' | 'parameter' | 'fragment';
  /** The parameter's name, if the tail is its value. */
  readonly name?: string;
  /** Where the tail starts in the written reference. */
  readonly start: number;
  readonly text: string;
}

const CLOSING_BRACKETS: Readonly<Record<string, string>> = { '(': ')', '[': ']', '{': '}' };

export function hasClosingPlus({ start, end, written }: ReferenceMatch): boolean {
  return end - start > written.length;
}

/** Finds the tail. If another reference is nested in the fragment, the tail ends before that one. */
export function findTail({ prefix, parts, written }: ReferenceMatch): ReferenceTail {
  const head = `${prefix}+${typeof parts[0] === 'string' ? parts[0] : ''}`;
  const text = head.includes('#') ? head : written;
  const hash = head.includes('#') ? head.indexOf('#') : written.lastIndexOf('#');
  const query = text.indexOf('?');
  // Older docs of vals put the query after the fragment.
  const queryComesLast = query > hash && (hash === -1 || /\?\w+=/.test(text));
  if (queryComesLast) {
    const last = [...text.slice(query).matchAll(/[?&](\w+)=/g)].at(-1);
    const start = last ? query + last.index + last[0].length : query + 1;
    return { kind: 'parameter', name: last?.[1], start, text: text.slice(start) };
  }
  const start = hash === -1 ? text.indexOf('://') + '://'.length : hash + 1;
  return { kind: hash === -1 ? 'path' : 'fragment', start, text: text.slice(start) };
}

/** Finds the first quote or bracket that must belong to the text around a reference. Returns -1 if there is none. */
export function findStrayDelimiter(text: string): number {
  const awaited: string[] = [];
  for (let index = 0; index < text.length; index++) {
    const character = text.charAt(index);
    const closing = CLOSING_BRACKETS[character];
    if (closing) awaited.push(closing);
    else if (character === awaited.at(-1)) awaited.pop();
    else if (awaited.length === 0 && /["'`<>)\]}]/.test(character)) {
      // In a string inside a string, the quote is escaped.
      return text.slice(0, index).replace(/(?<!\\)\\+$/, '').length;
    }
  }
  return -1;
}

/** Finds the first sign that is rare in such a tail and common right after a value. Returns -1 if there is none. */
export function findUnusualSign({ kind, text }: ReferenceTail): number {
  const unusual = kind === 'fragment' ? /[^\p{L}\p{N}\p{M}_.~%*/-]/u : /[@;]|[:,&](?<=\.\w+.)/;
  const indexes = [findStrayDelimiter(text), text.search(unusual)].filter((index) => index > 0);
  return indexes.length > 0 ? Math.min(...indexes) : -1;
}

/** Lists the places in a fragment at which a key could end, which is before each sign. */
export function findPossibleKeyEnds(fragment: string): number[] {
  return [...fragment.matchAll(/(?<=[^/])[^\p{L}\p{N}\p{M}%]/gu)].map(({ index }) => index);
}
