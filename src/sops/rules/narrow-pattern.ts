import { compileGoRegex, quoteGoRegex } from '../go-regex.js';

/*
 * A key for one folder needs a rule for the paths that are in that folder and also match an existing rule. Go's
 * patterns have no "and", so these functions work on the shapes that `path_regex` usually has.
 */

/** Whether every path that the pattern matches begins with `prefix`. In doubt the answer is no. */
export function isConfinedTo(pattern: string, prefix: string): boolean {
  if (prefix === '') return true;
  const start = `^${quoteGoRegex(prefix)}`;
  if (!pattern.startsWith(start)) return false;
  const makesLastCharacterOptional = /^[?*{]/.test(pattern.slice(start.length));
  return !makesLastCharacterOptional && !hasTopLevelAlternative(pattern);
}

/** Patterns that match only paths which begin with `prefix` and which `pattern` matches too, the widest first. */
export function narrowPattern(pattern: string, prefix: string): string[] {
  const start = `^${quoteGoRegex(prefix)}`;
  const candidates: string[] = [];
  for (const [head, tail] of splitPattern(pattern)) {
    if (!matchesWithin(head, prefix) || !canMatchLater(tail)) continue;
    if (tail === '') candidates.push(start);
    else candidates.push(`${start}.*${hasTopLevelAlternative(tail) ? `(?:${tail})` : tail}`);
  }
  return candidates.filter((candidate) => compileGoRegex(candidate) !== undefined);
}

/** The ways to read the pattern as a head, then anything, then a tail. */
function splitPattern(pattern: string): [head: string, tail: string][] {
  const splits: [string, string][] = [[pattern, '']];
  if (!hasTopLevelAlternative(pattern)) {
    for (const { index } of pattern.matchAll(/(?<!\\)\.\*(?!\?)/g)) {
      splits.push([pattern.slice(0, index), pattern.slice(index + '.*'.length)]);
    }
  }
  return [...splits, ['', pattern]];
}

/** Whether the pattern matches the prefix whatever follows it, which it may not if it looks at what comes next. */
function matchesWithin(head: string, prefix: string): boolean {
  return !/\$|\\[zbB]/.test(head) && (compileGoRegex(head)?.(prefix) ?? false);
}

/** A pattern that is tied to the start of the path cannot match after the prefix. */
function canMatchLater(tail: string): boolean {
  return !/(?<![[\\])\^|\\A/.test(tail) && compileGoRegex(tail) !== undefined;
}

function hasTopLevelAlternative(pattern: string): boolean {
  // Quoted text may hide brackets, so with it any `|` counts.
  if (pattern.includes('\\Q')) return pattern.includes('|');
  let depth = 0;
  for (const [token] of pattern.matchAll(/\\.|\[\^?\]?(?:\[:\w+:\]|\\.|[^\]])*\]|[()|]/g)) {
    if (token === '(') depth++;
    if (token === ')') depth--;
    if (token === '|' && depth === 0) return true;
  }
  return false;
}
