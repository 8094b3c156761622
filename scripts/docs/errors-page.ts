import type { ErrorCode } from '../../src/core/errors.js';
import { formatCount, formatSize, LIMITS } from '../../src/core/limits.js';
import { fillSections } from './fill-sections.js';

export const ERRORS_PAGE = 'docs/reference/errors.md';

/** The types of these two tables make a new code or limit fail to compile until it is described. */
const ADVICE: Readonly<Record<ErrorCode, string>> = {
  usage: "A flag, a function's config or the project file is wrong. See the command's `--help`.",
  'invalid-input':
    'A manifest or stored document cannot be read or changed. Mend it, or leave it out with `--exclude`.',
  'invalid-reference':
    'A [reference](references.md) is malformed, or was left after `hydrate`. Inside longer text, end it with `+`.',
  'invalid-value':
    'A value does not fit its place, such as text under `data`. Add the [`encode`](references.md#parameters) that the message names.',
  'plain-value': 'A secret value is not protected. Run `sanitize`.',
  'possible-secret':
    'A value outside any Secret [looks like a secret](search.md). Run `sanitize --found`, or list its key under `public` if it is none.',
  'once-plain':
    "`audit` found a live value or a reader's private key in clear in git's history. [Change it](../guides/review.md#audit).",
  'former-reader': 'A key that is out can open a live value in an old commit. [Change it](../guides/review.md#audit).',
  'bad-certificate': 'A certificate ends within 30 days, or does not match its private key. Replace it.',
  'not-seen': '`audit` [could not read](../guides/review.md#what-audit-could-not-see) a value or a part of history.',
  refused:
    'The [policy](policy.md) forbids it, or it would do harm. If you trust the manifest, add the flag that the message shows.',
  'not-found':
    'The entry, key or version does not exist. Compare with `ls`, add it with `set --create`, or move an erased pin with `pin --update`.',
  denied:
    'Your credentials are missing or were refused. Log in, or [have your key added](../guides/teams.md#let-someone-in).',
  unreachable:
    'The store did not answer. Check its address and your [proxy](../stores/network.md), or raise `--timeout`.',
  conflict:
    'The store holds a different value: choose `--overwrite` or `--keep-existing`. If someone else was writing, run again.',
  'too-large': 'A [limit](#limits) was passed. Split the input, or put `{name}` into the destination.',
  interrupted: 'The run was stopped. Run it again to finish.',
  failed: "Anything else. Another program's message may quote a value and is not shown, so run that program yourself.",
};

const LIMITED: Readonly<Record<keyof typeof LIMITS, string>> = {
  inputBytes: 'Input of one run',
  documentBytes: 'One parsed document',
  documentTokens: 'Its tokens, unless it is plain block style',
  documents: 'Documents or list items',
  nodes: 'Keys and values parsed',
  references: 'References',
  outputBytes: 'All values written',
  depth: 'Nesting of maps and lists',
  aliasNodes: 'Nodes that aliases add to a document',
  referenceDepth: 'Nesting of references',
  nestedBytes: 'A value nested in a reference',
  valueBytes: 'One fetched value',
};

export function errorsPage(): string {
  const codes = Object.entries(ADVICE).map(([code, advice]) => `- \`${code}\`: ${advice}\n`);
  const limits = (Object.keys(LIMITED) as (keyof typeof LIMITS)[]).map((name) => {
    const format = name.endsWith('Bytes') ? formatSize : formatCount;
    return `- ${LIMITED[name]}: ${format(LIMITS[name])}\n`;
  });
  return fillSections(ERRORS_PAGE, { codes: codes.join(''), limits: limits.join('') });
}
