import { resolve } from 'node:path';
import { parseEnv } from 'node:util';
import { SecretRefError } from '../../core/errors.js';
import type { Report } from '../../core/report.js';
import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { readInputBytes } from '../../hosts/sources/read-paths.js';
import { isValidSecretKey } from '../../manifest/secret.js';
import { findReferences } from '../../reference/find.js';
import { realPath } from '../../system/paths.js';
import { decodeText } from '../../yaml/encoding.js';

/*
 * There is no standard for an application's `.env`. The libraries for Node, Python, Ruby and Go and Docker Compose agree
 * on a core, and each drops or bends the rest in its own way. A wrong guess would store a wrong password, so a file is
 * taken only if it keeps to that core.
 */

/** One line, or the several lines of a value in quotes. */
const STATEMENT =
  /[ \t]*(?:export[ \t]+)?(?!export[ \t])(?<key>[\w.-]+)[ \t]*=[ \t]*(?<quoted>"(?:[^"\\]|\\[\s\S])*"|'[^']*')?(?<rest>[^\n]*)\n|(?<other>[^\n]*)\n/g;
const BY_ITSELF = 'take the line out, and give the value to `set` by itself';

/** The variables to set in `file`. Each line that a library would drop, or that libraries read differently, is reported. */
export function readDotenv(path: string, file: string, report: Report): Map<string, string> {
  if (path !== '-' && realPath(resolve(path)) === realPath(resolve(file))) {
    throw new SecretRefError(
      'usage',
      "-f names the file that gets the references, and must not be the application's .env",
    );
  }
  const name = path === '-' ? '<stdin>' : path;
  const bytes = readInputBytes(path);
  const written = report.attempt({ source: { name, text: '' } }, () => decodeText(bytes).text) ?? '';
  const source = { name, text: `${written.replace(/^\uFEFF/, '').replaceAll('\r\n', '\n')}\n` };
  const variables = new Map<string, string>();
  for (const { groups = {}, index: offset } of source.text.matchAll(STATEMENT)) {
    const { key, quoted = '', rest = '', other = '' } = groups;
    const refuse = (message: string): void => report.error('invalid-input', message, { source, offset });
    if (/[\r\u2028\u2029]/.test(quoted + rest + other)) {
      refuse(
        'a line ends in a lone carriage return, U+2028 or U+2029, on which dotenv libraries differ; save the file with LF or CRLF',
      );
      continue;
    }
    if (key === undefined) {
      if (!/^[ \t]*(?:#.*)?$/.test(other))
        refuse('this is no KEY=VALUE and no comment, so it would be dropped; mend it, or put # before it');
      continue;
    }
    const spelling = quoted || rest.replace(/[ \t]#.*/, '').replace(/[ \t]+$/, '');
    const value = parseEnv(`KEY=${spelling}\n`).KEY ?? '';
    const flaw = describeFlaw(spelling, quoted !== '', rest) ?? describeMisfit(key, value, variables.get(key));
    if (flaw) refuse(flaw);
    variables.set(key, value);
  }
  if (variables.size === 0 && !report.failed)
    report.error('invalid-input', 'it has no variables', { source: { name, text: '' } });
  return variables;
}

/** `rest` is what follows the closing quote, or without quotes all that follows the `=`. */
function describeFlaw(spelling: string, isQuoted: boolean, rest: string): string | undefined {
  const differ = (what: string, advice: string): string => `dotenv libraries differ on ${what}; ${advice}`;
  const quoteIt = spelling.includes("'") ? BY_ITSELF : 'if it is a part of the value, put the value in single quotes';
  if (isQuoted && !/^(?:[ \t]+#.*|[ \t]*)$/.test(rest))
    return differ('text after the closing quote', `remove it, or ${BY_ITSELF}`);
  if (isQuoted && spelling.startsWith("'"))
    return /\\[\\']/.test(spelling) ? differ("\\\\ and \\' in single quotes", BY_ITSELF) : undefined;
  if (/\$[\w{($]/.test(spelling)) return differ('$, which some expand', `write out what it stands for, or ${quoteIt}`);
  if (isQuoted)
    return /\\[^n]/.test(spelling)
      ? differ('any escape but \\n', `write what it stands for, in single quotes, or ${BY_ITSELF}`)
      : undefined;
  if (/^["'`]/.test(spelling))
    return differ('a backtick or a quote that is not closed', 'put the value between two single or two double quotes');
  if (spelling.includes('#'))
    return differ('a # that does not follow a value and a space', `give a comment a line of its own, or ${quoteIt}`);
  if (spelling.includes('\\')) return differ('a backslash outside quotes', quoteIt);
  return /^\s|\s$|[^\S ]#/.test(spelling) ? differ('this kind of white space around a value', quoteIt) : undefined;
}

function describeMisfit(key: string, value: string, earlier: string | undefined): string | undefined {
  if (!isValidSecretKey(key)) return 'Kubernetes does not take this name for a key; rename it';
  if (earlier !== undefined && earlier !== value) return 'an earlier line gives this key another value; keep only one';
  if (isSopsCiphertext(value) || value.startsWith('encrypted:B'))
    return 'the value is encrypted; decrypt the file into a pipe, and pass --from-dotenv -';
  return findReferences(value).length > 0
    ? 'this is a reference and no value; take the line out, and write the reference into the Secret'
    : undefined;
}
