import picomatch from 'picomatch';
import { SecretRefError } from '../../core/errors.js';

const LONGEST_GLOB = 500;
/** Matching takes time that grows with the power of this number, and a project file is not trusted. */
const MOST_WILDCARDS = 8;

/** A test for paths with forward slashes. The globs know `*`, `**`, `?`, `[a-z]` and `{a,b}`, and match dot files. */
export function compileGlobs(globs: readonly string[]): (path: string) => boolean {
  if (globs.length === 0) return () => false;
  const matches = picomatch(globs.map(toPicomatchGlob), { dot: true, nonegate: true, noextglob: true });
  return (path) => matches(path);
}

function toPicomatchGlob(glob: string): string {
  const wildcardCount = glob.match(/\*+|\{/g)?.length ?? 0;
  if (glob.length > LONGEST_GLOB || wildcardCount > MOST_WILDCARDS) {
    throw new SecretRefError(
      'usage',
      `a glob may have ${LONGEST_GLOB} characters and ${MOST_WILDCARDS} wildcards at most`,
    );
  }
  if (glob.startsWith('!')) throw new SecretRefError('usage', 'a glob cannot be negated with "!"');
  const fromRoot = glob.replace(/^\.?\/+/, '').replace(/\/$/, '/**') || '**';
  // picomatch would pass these on as the syntax of a regular expression.
  return fromRoot.replace(/\\.|[()|+]/g, (found) => (found.length === 1 ? `\\${found}` : found));
}
