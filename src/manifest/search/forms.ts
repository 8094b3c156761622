import { matchFrom } from '../../core/util/match-from.js';
import type { Hit, Knowledge } from './find.js';
import { asQuote } from './find.js';
import { FORM_RULES, TOKENS } from './form-rules.js';
import { isLiteral, isSecretUnder, judgeKey } from './judge.js';
import { KEY_HINT } from './key-rules.js';

const ANY_TOKEN = Object.values(TOKENS)
  .map(({ source }) => `(${source})`)
  .join('|');
const TOKEN = new RegExp(`(?<![A-Za-z\\d](?<!\\\\[nrt]))(?:${ANY_TOKEN})`, 'g');
/** Without the digits that one token starts with, and without the look behind, the search takes a quarter of the time. */
const TOKEN_HINT = new RegExp(ANY_TOKEN.replace(String.raw`(?:bot)?\d{8,10}`, ''));
const ISSUERS = Object.keys(TOKENS);
/** Matches the first line of a key that no passphrase protects, and the start of its body. */
const PRIVATE_KEY =
  /-----BEGIN (?:(?!ENCRYPTED)[A-Z\d]{2,10} )?PRIVATE KEY(?: BLOCK)?-----(?:\s|\\{1,2}[nr]|Version:.{1,60}|Comment:.{1,80}){0,200}[A-Za-z\d+/]{40}/g;
const PRIVATE_KEY_END = /-----END [A-Z\d ]{0,11}PRIVATE KEY(?: BLOCK)?-----/g;
/** Matches the base64 of `-----BEGIN`, or of the start of a Google service account's JSON. */
const ENCODED_KEY = /(?<![A-Za-z\d+/])(?:LS0tLS1CRUdJTi|ewogICJ0eXBlIjogInNlcnZpY2VfYWNjb3VudC)[A-Za-z\d+/=]+/g;

/** Matches an escape of YAML or JSON that could spell or split a hint. */
const HIDING_ESCAPE = /\\[xuU/\r\n]/;
const HINTS = [
  ...new Set([KEY_HINT, ...FORM_RULES.map(({ hint }) => hint)]),
  /LS0tLS1CRUdJTi|ewogICJ0eXBl/,
  HIDING_ESCAPE,
  TOKEN_HINT,
];

/** Whether any rule could match the text. It can be wrong only by saying yes. */
export function hasHint(text: string): boolean {
  return HINTS.some((hint) => hint.test(text));
}

/** Finds private keys and the tokens of known issuers. They are secrets wherever they stand. */
export function findKeysAndTokens(text: string): Hit[] {
  const hits = text.includes('PRIVATE KEY') ? findPrivateKeys(text) : [];
  for (const { 0: encoded, index } of text.matchAll(ENCODED_KEY)) {
    const decoded = Buffer.from(encoded, 'base64').toString('latin1');
    if (decoded.search(PRIVATE_KEY) !== -1)
      hits.push(hitIn(text, index, index + encoded.length, 'a private key in base64'));
  }
  for (const match of TOKEN_HINT.test(text) ? text.matchAll(TOKEN) : []) {
    // A sample in a manual repeats one character, or says what it is.
    if (/(.)\1{7}|example|placeholder|abcdefgh/i.test(match[0])) continue;
    const issuer = ISSUERS[match.slice(1).findIndex(Boolean)];
    const end = match.index + match[0].length;
    const hit = hitIn(text, match.index, end, `a token (${issuer})`);
    hits.push({ ...hit, isCertain: !/[\w-]/.test(text[end] ?? '') });
  }
  return hits;
}

function findPrivateKeys(text: string): Hit[] {
  const hits: Hit[] = [];
  for (let start = matchFrom(PRIVATE_KEY, text, 0); start; ) {
    const last = matchFrom(PRIVATE_KEY_END, text, start.index);
    const end = last ? last.index + last[0].length : text.length;
    hits.push({ ...hitIn(text, start.index, end, 'a private key'), isCertain: Boolean(last) });
    start = matchFrom(PRIVATE_KEY, text, end);
  }
  return hits;
}

/** A secret with nothing but white space around it is the whole value. */
function hitIn(text: string, start: number, end: number, reason: string): Hit {
  const isWhole = text.length - (end - start) < 10 && text.trim().length === end - start;
  const span = isWhole ? { start: 0, end: text.length } : { start, end };
  return { span, isCertain: true, layers: isWhole ? [] : [{ syntax: 'text' }], innerPath: [], reason };
}

/** Finds what the rules for URLs, commands, SQL, XML and placeholders match. */
export function findForms(text: string, knowledge: Knowledge): Hit[] {
  const hits: Hit[] = [];
  const hasKeyHint = KEY_HINT.test(text);
  for (const { hint, pattern, syntax, reason } of FORM_RULES) {
    if (!(hint === KEY_HINT ? hasKeyHint : hint.test(text))) continue;
    for (const match of text.matchAll(pattern)) {
      const { key, quote, secret = '' } = match.groups ?? {};
      const [start = 0, end = 0] = match.indices?.groups?.secret ?? [];
      const secretKey = key === undefined ? undefined : judgeKey({ key });
      const isSecret = secretKey ? isSecretUnder(secretKey, secret, knowledge) : key === undefined && isLiteral(secret);
      if (!isSecret) continue;
      // A shell joins a word with the quoted or escaped text that follows it.
      const isCut = syntax === 'argument' && !quote && /^(?:\\\S|["']\w)/.test(text.slice(end, end + 2));
      hits.push({
        span: { start, end },
        isCertain: !isCut && secret.length < 500,
        layers: [{ syntax, quote: asQuote(quote) }],
        innerPath: key === undefined ? [] : [key],
        reason: reason ?? `${secretKey?.reason}${syntax === 'default' ? " as a placeholder's default" : ''}`,
      });
    }
  }
  return hits;
}
