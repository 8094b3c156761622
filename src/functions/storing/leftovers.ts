import type { Report } from '../../core/report.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { MultiSearch, SHORTEST_NEEDLE } from '../../core/util/multi-search.js';
import { encodeBase64 } from '../../core/value.js';
import { isBlockScalar, nextLine } from '../../manifest/edit/lines.js';
import type { Source, Span } from '../../manifest/source.js';
import { createContainmentTest } from '../../manifest/source.js';
import type { StageContext } from '../pipeline/stage.js';
import { appliedCopies } from '../secrets/applied-copies.js';
import type { SecretValue } from '../secrets/secret-values.js';
import { embeddedValueOf } from '../secrets/secret-values.js';
import type { SecretPlan } from './plan.js';

/** A shorter value counts only where it is a whole word. */
const UNMISTAKABLE_LENGTH = 16;
/** A copy of text on several lines may be indented, so it can be this many times as long. */
const INDENTED_GROWTH = 8;

/** One way in which a moved value may be written elsewhere. */
interface Spelling {
  readonly plan: SecretPlan;
  readonly value: SecretValue;
  /** The needle is one line of the value, and these others must stand near it. */
  readonly otherLines?: readonly string[];
}

/** Warns of each file of the input in which a moved value still stands, and of old values in comments. */
export function warnOfLeftovers({ sources, report }: StageContext, plans: readonly SecretPlan[]): void {
  const spellingsByNeedle = new Map<string, Spelling>();
  const leavingBySource = new Map<Source, Span[]>();
  for (const plan of plans) {
    for (const value of plan.plain) {
      for (const [needle, otherLines] of needlesOf(value)) spellingsByNeedle.set(needle, { plan, value, otherLines });
    }
    const leaving = getOrCreate(leavingBySource, plan.embedded?.host ?? plan.resource.source, () => []);
    for (const span of leavingSpans(plan)) leaving.push(span);
    if (plan.plain.length > 0) warnOfCommentedValues(plan, report);
  }
  if (spellingsByNeedle.size === 0) return;

  const search = new MultiSearch(new Set(spellingsByNeedle.keys()));
  // Nothing in a file that git ignores is committed.
  for (const source of sources.filter(({ isGitIgnored }) => !isGitIgnored)) {
    const isLeaving = createContainmentTest(leavingBySource.get(source) ?? []);
    const reported = new Set<SecretValue>();
    search.forEachMatch(
      source.text,
      (start) => isLeaving({ start, end: start + 1 }),
      (needle, offset) => {
        const spelling = spellingsByNeedle.get(needle);
        if (!spelling || reported.has(spelling.value) || !isCopy(source.text, offset, needle, spelling)) return;
        const { plan, value } = spelling;
        reported.add(value);
        const owner =
          plan.embedded?.role === 'values' ? plan.resource.source.name : `the Secret ${plan.namespace}/${plan.name}`;
        report.warn(
          'plain-value',
          `the value of ${value.entry.key} in ${owner} still appears here; remove it if it is secret`,
          { source, offset },
        );
      },
    );
  }
}

/** The text that sanitize is about to take away. */
function leavingSpans({ resource, plain, dropped, embedded }: SecretPlan): Span[] {
  if (embedded) return plain.flatMap((value) => embeddedValueOf(embedded, value)?.span ?? []);
  const nodes = [...plain, ...dropped].map(({ entry }) => entry.pair.value);
  for (const { pair } of appliedCopies(resource)) nodes.push(pair.value);
  // A comment on a block's header stays.
  return nodes.map((node) =>
    isBlockScalar(node) ? { start: nextLine(resource.source.text, node.start), end: node.end } : node,
  );
}

/** Values shorter than a needle, such as `true`, are everywhere and are not sought. */
function needlesOf({ content }: SecretValue): [needle: string, otherLines?: string[]][] {
  const needles: [string, string[]?][] = content.length >= SHORTEST_NEEDLE ? [[encodeBase64(content)]] : [];
  const text = typeof content === 'string' ? content.trim() : '';
  const lines = text.split('\n').map((line) => line.trim());
  if (lines.length === 1) needles.push([text]);
  else {
    // Elsewhere the text is indented or escaped, so its longest line stands for it. A line of a key is enough by itself.
    const keyMaterial = lines.find((line) => line.length >= 40 && /^[\w+/=-]+$/.test(line));
    const longest = lines.reduce((a, b) => (b.length > a.length ? b : a));
    needles.push(keyMaterial ? [keyMaterial] : [longest, lines.filter((line) => line !== longest)]);
  }
  needles.push([JSON.stringify(text).slice(1, -1)]);
  return needles.filter(([needle]) => needle.length >= SHORTEST_NEEDLE);
}

function isCopy(text: string, offset: number, needle: string, { otherLines, value }: Spelling): boolean {
  if (otherLines) {
    const reach = value.content.length * INDENTED_GROWTH;
    const nearby = text.slice(Math.max(0, offset - reach), offset + reach);
    return otherLines.every((line) => nearby.includes(line));
  }
  const neighbours = (text[offset - 1] ?? '') + (text[offset + needle.length] ?? '');
  return needle.length >= UNMISTAKABLE_LENGTH || !/[\w-]/.test(neighbours);
}

/** Matches a comment such as `# password: old` or `#- TOKEN=old`, and captures the key and the value. */
const COMMENTED_ENTRY = /(?<=^|[ \t])#+[ \t]*(?:- +)?["']?([\w.-]+)["']?[ \t]*[:=][ \t]*(\S[^\r\n]*)/gm;
const SECRET_WORD = /pass|secret|token|credential|key$/i;

function warnOfCommentedValues(plan: SecretPlan, report: Report): void {
  const { resource, embedded, values } = plan;
  const source = embedded?.host ?? resource.source;
  const { start, end } = embedded ? { start: 0, end: source.text.length } : resource.root;
  // A comment after the last key still belongs to the Secret.
  const trailingComments = /[^\n]*(?:\n[ \t]*#[^\n]*)*/y;
  trailingComments.lastIndex = end;
  const text = source.text.slice(start, end + (trailingComments.exec(source.text)?.[0].length ?? 0));
  if (!text.includes('#')) return;

  const keys = new Set(values.map(({ entry }) => entry.key));
  // A line inside a moved value leaves with it. An inline patch stays, with its comments.
  const isLeaving = createContainmentTest(embedded?.role === 'patch' ? [] : leavingSpans(plan));
  for (const { index, 1: key = '', 2: written = '' } of text.matchAll(COMMENTED_ENTRY)) {
    const offset = start + index;
    const isOneWord = !/\s/.test(written.trim());
    const looksLikeEntry = keys.has(key) || (SECRET_WORD.test(key) && isOneWord);
    if (!looksLikeEntry || written.includes('ref+') || isLeaving({ start: offset, end: offset + 1 })) continue;
    report.warn('plain-value', `this comment seems to hold a value of ${key}, and stays; remove it if it is secret`, {
      source,
      offset,
    });
  }
}
