import { RE2JS } from 're2js';
import { getOrCreate } from '../core/util/get-or-create.js';

/** Tells whether a pattern matches anywhere in the text. */
export type GoRegexTest = (text: string) => boolean;

const compiled = new Map<string, GoRegexTest | null>();

/** Compiles a regular expression as Go does, so that it matches in linear time. It is undefined if Go would refuse it. */
export function compileGoRegex(pattern: string): GoRegexTest | undefined {
  return getOrCreate(compiled, pattern, () => compile(pattern)) ?? undefined;
}

function compile(pattern: string): GoRegexTest | null {
  try {
    const regex = RE2JS.compile(pattern);
    return (text) => regex.matcher(text).find();
  } catch {
    return null;
  }
}

/** A pattern that matches the text literally. */
export function quoteGoRegex(text: string): string {
  return text.replace(/[\\.+*?()|[\]{}^$]/g, '\\$&');
}
