import { keepsValuesWithout, type SurroundingSyntax } from './surrounding-syntax.js';

function urlPart(unsafe: RegExp): SurroundingSyntax {
  return { name: 'URL', keeps: keepsValuesWithout(unsafe), escaping: 'url' };
}

const USER_NAME = urlPart(/[^\w.~!$&'()*+,;=-]/);
/** A value here may hold colons, whether it is the password or `user:password`. */
const PASSWORD = urlPart(/[^\w.~!$&'()*+,;=:-]/);
/** A value here may well bring a port, a path or a whole query with it. */
const HOST_OR_QUERY = urlPart(/\s/);
const PATH = urlPart(/[\s?#%\\]/);
const PARAMETER = urlPart(/[\s&#+%;]/);
const FRAGMENT = urlPart(/[\s%]/);

/** Tells which part of a URL a value is, given the text before and after it on its line. */
export function findSyntaxInUrl(before: string, after: string): SurroundingSyntax | undefined {
  const schemeEnd = before.lastIndexOf('://');
  if (schemeEnd < 1) return undefined;
  const urlSoFar = before.slice(schemeEnd + '://'.length);
  if (/[\s"'<>`]/.test(urlSoFar)) return undefined;

  if (urlSoFar.includes('#')) return FRAGMENT;
  // JDBC puts parameters after a semicolon.
  if (/[?;][^=]*=/.test(urlSoFar)) return PARAMETER;
  if (urlSoFar.includes('?')) return HOST_OR_QUERY;
  if (urlSoFar.includes('/')) return PATH;
  const isInUserInfo = /^[^\s"'<>`/?#]*@/.test(after);
  if (!isInUserInfo) return HOST_OR_QUERY;
  const isUserName = !urlSoFar.includes(':') && /^[^@]*:/.test(after);
  return isUserName ? USER_NAME : PASSWORD;
}
