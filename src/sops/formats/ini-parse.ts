import { YamlError } from '../../yaml/syntax-error.js';
import { textLeaf } from '../document/scalars.js';
import { METADATA_KEY, type SopsComment, type SopsEntry, type SopsFile } from '../document/types.js';
import { sopsNodeToValue } from '../document/values.js';
import { unflattenMetadata } from './flat-metadata.js';

/** The section of the keys that stand before the first header. */
export const INI_DEFAULT_SECTION = 'DEFAULT';
/** Matches a key, bare or in one of three kinds of quotes, and the `=` or `:` after it. */
const KEY = /^(?:"""(.*?)"""|"([^"]*)"|`([^`]*)`|([^=:"`][^=:]*))[ \t]*[=:]/s;
const LEADING_SPACE = /^\p{White_Space}+/u;

interface Section {
  readonly name: string;
  /** As in sops, a comment follows the section or key that it stands above. */
  readonly entries: (SopsEntry | SopsComment)[];
}

export function parseIni(text: string): SopsFile {
  const sections = new IniReader(text).readSections();
  const metadataEntries = sections.find(({ name }) => name === METADATA_KEY)?.entries ?? [];
  const flatMetadata = metadataEntries
    .filter((entry) => entry.kind === 'entry')
    .map(({ key, value }) => [key, String(sopsNodeToValue(value))] as const);
  const entries = sections
    .filter(({ name }) => name !== METADATA_KEY)
    .filter(({ name, entries }) => name !== INI_DEFAULT_SECTION || entries.length > 0)
    .map(({ name, entries }): SopsEntry => ({ kind: 'entry', key: name, value: { kind: 'map', entries } }));
  return {
    documents: [{ kind: 'map', entries }],
    metadata: unflattenMetadata(flatMetadata),
    layout: { format: 'ini', hasMultilineMetadata: flatMetadata.some(([, value]) => value.includes('\n')) },
  };
}

class IniReader {
  private readonly lines: readonly string[];
  private linesRead = 0;
  /** The comments that belong to the next section or key. */
  private comments: string[] = [];

  constructor(private readonly text: string) {
    this.lines = text.replaceAll('\r\n', '\n').split('\n');
  }

  readSections(): Section[] {
    let section: Section = { name: INI_DEFAULT_SECTION, entries: [] };
    const sections = [section];
    for (let written = this.nextLine(); written !== undefined; written = this.nextLine()) {
      const line = written.replace(LEADING_SPACE, '');
      if (line === '') continue;
      if (/^[#;]/.test(line)) {
        this.comments.push(line.trimEnd());
        continue;
      }
      if (line.startsWith('[')) {
        section = this.readHeader(line);
        sections.push(section);
      } else {
        section.entries.push(this.readEntry(line));
      }
      this.moveCommentsTo(section);
    }
    return sections;
  }

  private moveCommentsTo(section: Section): void {
    if (this.comments.length === 0) return;
    section.entries.push({ kind: 'comment', text: this.comments.join('\n').replace(/^[#; ]+/, '') });
    this.comments = [];
  }

  private readHeader(line: string): Section {
    if (!line.includes(']')) throw this.syntaxError('a section name is not closed');
    return { name: line.slice(1, line.lastIndexOf(']')), entries: [] };
  }

  private readEntry(line: string): SopsEntry {
    const match = KEY.exec(line);
    if (!match) throw this.syntaxError('a line has no "="');
    const key = match[1] ?? match[2] ?? match[3] ?? match[4] ?? '';
    const rest = line.slice(match[0].length).replace(LEADING_SPACE, '');
    return { kind: 'entry', key: key.trim(), value: textLeaf(this.readValue(rest)) };
  }

  private readValue(start: string): string {
    const fence = /^(?:"""|`)/.exec(start)?.[0];
    if (fence) return this.readFencedValue(start.slice(fence.length), fence);
    let value = trimGoSpace(start);
    if (value.endsWith('\\')) return this.readContinuedValue(value);
    const commentStart = value.search(/[#;]/);
    if (commentStart !== -1) {
      this.comments.push(value.slice(commentStart));
      value = trimGoSpace(value.slice(0, commentStart));
    }
    const isQuoted = /^(?:"[^"]*"|'[^']*')$/.test(value);
    return isQuoted ? value.slice(1, -1) : value;
  }

  private readFencedValue(start: string, fence: string): string {
    const lines: string[] = [];
    for (let line: string | undefined = start; line !== undefined; line = this.nextLine()) {
      if (line.includes(fence)) return [...lines, line.slice(0, line.lastIndexOf(fence))].join('\n');
      lines.push(line);
    }
    throw this.syntaxError('a quoted value is not closed');
  }

  private readContinuedValue(start: string): string {
    let value = start;
    while (value.endsWith('\\')) value = value.slice(0, -1) + trimGoSpace(this.nextLine() ?? '');
    return value;
  }

  private nextLine(): string | undefined {
    return this.lines[this.linesRead++];
  }

  private syntaxError(cause: string): YamlError {
    const offset = this.text.split('\n', this.linesRead).join('\n').length;
    return new YamlError(`not valid INI: ${cause}`, offset);
  }
}

/** Trims as Go does, whose idea of white space is not that of String.trim. */
export function trimGoSpace(text: string): string {
  return text.replace(LEADING_SPACE, '').replace(/(?<!\p{White_Space})\p{White_Space}+$/u, '');
}
