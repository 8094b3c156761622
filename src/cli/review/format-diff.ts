import { replaceControlCharacters } from '../../core/finding.js';
import { groupBy } from '../../core/util/group-by.js';
import type { Diff, ValueChange } from '../../operations/diff/diff.js';
import type { ReaderChange } from '../../operations/diff/readers.js';
import { formatKey } from '../../sops/index.js';
import { paint } from '../io/print.js';

/** GitHub refuses a comment of more than 65,536 characters. */
const LONGEST_MARKDOWN = 60_000;
const LONGEST_NAME = 200;
const MOST_FILES = 5;

const COLOURS = { added: 'green', removed: 'red', changed: 'yellow', unknown: 'cyan' } as const;

/** How one format writes a name from the repository, and one of our own words for a change. */
interface Style {
  name(text: string): string;
  verdict(word: keyof typeof COLOURS): string;
}

interface Section {
  readonly title: string;
  readonly lines: readonly string[];
}

export function isEmptyDiff(diff: Diff): boolean {
  return Object.values(diff).every(({ length }) => length === 0);
}

export function formatDiff(diff: Diff, format: 'text' | 'markdown' | 'json' = 'text'): string {
  if (format === 'json') return `${JSON.stringify(diff, null, 2)}\n`;
  if (format === 'markdown') return formatMarkdown(diff);
  const style: Style = { name: toVisible, verdict: (word) => paint(COLOURS[word], word.padEnd(7)) };
  const blocks = toSections(diff, style).map(({ title, lines }) => [
    paint('bold', title),
    ...lines.map((line) => `  ${line}`),
  ]);
  return blocks
    .flat()
    .map((line) => `${line}\n`)
    .join('');
}

function formatMarkdown(diff: Diff): string {
  const sections = toSections(diff, { name: toCodeSpan, verdict: (word) => `**${word}**` });
  const lines = sections.flatMap(({ title, lines }) => [`- ${title}`, ...lines.map((line) => `  - ${line}`)]);
  let text = `### Secrets\n\n${lines.length === 0 ? 'No value and no reader has changed.\n' : ''}`;
  for (const [index, line] of lines.entries()) {
    if (text.length + line.length > LONGEST_MARKDOWN)
      return `${text}\n**${lines.length - index} more lines do not fit.** Run \`kubectl secretref diff\` to see them.\n`;
    text += `${line}\n`;
  }
  return text;
}

/** What needs a reviewer comes first, and what leaves every value as it is comes last, counted. */
function toSections({ changes, unused, readers, rules, unread }: Diff, style: Style): Section[] {
  const { name } = style;
  const isQuiet = ({ change, note }: ValueChange): boolean =>
    change === 'unknown' ? note === 'under a new data key' : !note && (change === 'moved' || change === 'reencrypted');
  const byHolder = groupBy(
    changes.filter((each) => !isQuiet(each)),
    ({ file, kind, namespace, name: own }) => {
      const resource = [kind, [namespace, own].filter(Boolean).join('/')].filter(Boolean).join(' ');
      return resource ? `${name(file)}: ${name(resource)}` : name(file);
    },
  );
  const counted = (title: string, change: ValueChange['change']): Section => {
    const own = changes.filter((each) => each.change === change && isQuiet(each));
    const byFile = groupBy(own, ({ file, from }) => (from ? `${name(file)}, from ${name(from)}` : name(file)));
    const describe = (keys: readonly ValueChange[]): string => {
      const hasSeveral = keys.some((each) => each.name !== keys[0]?.name);
      return listSome(keys.map((each) => name(hasSeveral && each.name ? `${each.name} ${each.key}` : each.key)));
    };
    return { title, lines: [...byFile].map(([file, keys]) => `${file}: ${describe(keys)}`) };
  };
  return [
    { title: 'Not compared', lines: unread.map(({ file, cause }) => `${name(file)} cannot be read ${name(cause)}`) },
    {
      title: 'Readers',
      lines: [
        ...readers.map((each) => describeReader(each, style)),
        ...rules.map((file) => `${style.verdict('changed')} the rules in ${name(file)}`),
      ],
    },
    ...[...byHolder].map(([title, own]) => ({ title, lines: own.map((each) => describeChange(each, style)) })),
    {
      title: 'Stored keys that nothing refers to',
      lines: unused
        .filter((each) => !isQuiet(each))
        .map((each) => describeChange({ ...each, key: `${each.file}#/${each.key}` }, style)),
    },
    counted('Unknown without a key: under a new data key, and of the same length', 'unknown'),
    counted('Only moved', 'moved'),
    counted('Only encrypted again, or pinned anew', 'reencrypted'),
  ].filter(({ lines }) => lines.length > 0);
}

function describeChange({ change, key, from, note }: ValueChange, { name, verdict }: Style): string {
  const word = change === 'moved' || change === 'reencrypted' ? 'moved  ' : verdict(change);
  // A version in a note comes from a reference.
  const details = [
    from && `from ${name(from)}`,
    note && (/^[\w ,()-]+$/.test(note) && !note.includes('_') ? note : name(note)),
  ];
  return `${word} ${name(key)}${details.some(Boolean) ? ` (${details.filter(Boolean).join(', ')})` : ''}`;
}

function describeReader({ change, key, name: keyName, files }: ReaderChange, { name, verdict }: Style): string {
  const reader = formatKey(key, new Map(keyName === undefined ? [] : [[key, keyName]]));
  return `${verdict(change)} ${name(reader)}: ${listSome(files.map(name))}`;
}

function listSome(names: readonly string[]): string {
  const rest = names.length - MOST_FILES;
  return names.slice(0, MOST_FILES).join(', ') + (rest > 0 ? ` and ${rest} more` : '');
}

/** A name comes from a pull request, and must not start a line, drive the terminal, or turn the text around. */
function toVisible(text: string): string {
  const visible = replaceControlCharacters(text).replace(/[\p{Cf}\u2028\u2029]/gu, '?');
  return visible.length > LONGEST_NAME ? `${visible.slice(0, LONGEST_NAME)}…` : visible;
}

/** Nothing in a code span is markup, a link or a mention. Its fence is longer than any run of backticks in it. */
function toCodeSpan(text: string): string {
  const visible = toVisible(text) || ' ';
  const fence = '`'.repeat(Math.max(0, ...(visible.match(/`+/g) ?? []).map(({ length }) => length)) + 1);
  return fence.length > 1 ? `${fence} ${visible} ${fence}` : `\`${visible}\``;
}
