import { SecretRefError } from '../../core/errors.js';
import type { KeySelector } from './key-selector.js';

/** Matches a word of a key, in any of the usual cases. A number is a word of its own. */
const WORD = /[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+/g;

/**
 * Throws if a new key is nearly one of its neighbours, since a mistyped key would pass for a rotation. `neighbours` maps
 * each to what the message calls it.
 */
export function requireNoTypo(
  { file, key, create }: KeySelector,
  added: string,
  neighbours: Iterable<readonly [string, string]>,
): void {
  const [, meant] =
    (create ? undefined : [...neighbours].find(([other]) => other === added || isNearly(added, other))) ?? [];
  if (meant === undefined) return;
  throw new SecretRefError(
    'not-found',
    `${file} has no key ${key}; did you mean "${meant}"? To add a new key, pass --create`,
  );
}

/**
 * Scripts add siblings such as `password2`, `DB_PORT` and `rw-token`, so this is strict: the two differ only in case and
 * separators, or by one slip of the hand in one word.
 */
export function isNearly(key: string, other: string): boolean {
  const wordsOf = (text: string): string[] => (text.match(WORD) ?? []).map((word) => word.toLowerCase());
  const [words, otherWords] = [wordsOf(key), wordsOf(other)];
  const bare = (text: string): string => text.toLowerCase().replace(/(?<!\d)[-_.]|[-_.](?!\d)/g, '');
  if (bare(key) === bare(other)) return key !== other;
  const differing = words.flatMap((word, index) => (word === otherWords[index] ? [] : [index]));
  const [at = 0] = differing;
  return words.length === otherWords.length && differing.length === 1 && isSlip(words[at] ?? '', otherWords[at] ?? '');
}

function isSlip(word: string, other: string): boolean {
  const [short = '', long = ''] = [word, other].sort((a, b) => a.length - b.length);
  if (/\d/.test(word + other) || long.length < 3) return false;
  const at = [...long].findIndex((letter, index) => letter !== short[index]);
  const isSwap = short === long.slice(0, at) + long.charAt(at + 1) + long.charAt(at) + long.slice(at + 2);
  if (isSwap) return true;
  // Short words one letter apart are often both meant: host and post, auth and oauth, http and https.
  if (long.length < 7 && (at === 0 || long === `${short}s`)) return false;
  if (short.length === long.length) return long.length >= 5 && short.slice(at + 1) === long.slice(at + 1);
  return long.length >= 4 && short.slice(at) === long.slice(at + 1);
}
