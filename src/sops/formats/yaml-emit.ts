import type { SopsComment, SopsEntry, SopsList, SopsMap, SopsNode } from '../document/types.js';
import { fitsLiteralBlock, spellLeafOnOneLine, spellTextOnOneLine } from './yaml-scalars.js';

/** YAML allows 1024 characters in a key that has no `?` before it. */
const LONGEST_SIMPLE_KEY = 1000;

/** Lays documents out as sops does, so that a file which both write changes only where its values do. */
export function emitYamlDocuments(documents: readonly SopsMap[], indent = 4): string {
  return documents.map((document) => new YamlWriter(indent).writeDocument(document)).join('---\n');
}

class YamlWriter {
  private readonly lines: string[] = [];
  private lastLineTakesComment = false;

  constructor(private readonly indent: number) {}

  writeDocument(document: SopsMap): string {
    this.writeCollection(document, 0);
    if (!hasValues(document)) this.lines.push('{}');
    return `${this.lines.join('\n')}\n`;
  }

  private writeCollection(collection: SopsMap | SopsList, column: number): void {
    for (const member of membersOf(collection)) {
      if (member.kind === 'comment') this.writeComment(member, column);
      else if (member.kind === 'entry') this.writeEntry(member, column);
      else this.writeItem(member, column);
    }
  }

  private writeEntry(entry: SopsEntry, column: number): void {
    const margin = ' '.repeat(column);
    const key = spellKey(entry);
    const isLongKey = key.length > LONGEST_SIMPLE_KEY;
    if (isLongKey) this.lines.push(`${margin}? ${key}`);
    // Go's writer puts what is nested at the next multiple of the indentation.
    const innerColumn = column + this.indent - (column % this.indent);
    this.writeValue(isLongKey ? `${margin}:` : `${margin}${key}:`, entry.value, column, innerColumn);
  }

  private writeItem(item: SopsNode, column: number): void {
    const dash = `${' '.repeat(column)}-`;
    if (item.kind === 'leaf' || !hasValues(item)) {
      this.writeValue(dash, item, column, column + 2);
      return;
    }
    const firstLine = this.lines.length;
    this.lastLineTakesComment = false;
    this.writeCollection(item, column + 2);
    this.lines[firstLine] = dash + this.lines[firstLine]?.slice(dash.length);
  }

  /** `lead` is the start of the value's line, up to its colon or dash. */
  private writeValue(lead: string, node: SopsNode, column: number, innerColumn: number): void {
    this.lastLineTakesComment = true;
    if (node.kind !== 'leaf') {
      const emptyForm = node.kind === 'list' ? '[]' : '{}';
      this.lines.push(hasValues(node) ? lead : `${lead} ${emptyForm}`);
      this.writeCollection(node, innerColumn);
    } else if (typeof node.content === 'string' && fitsLiteralBlock(node.content)) {
      this.writeLiteralBlock(lead, node.content, innerColumn, innerColumn - column);
    } else {
      this.lines.push(`${lead} ${spellLeafOnOneLine(node)}`);
    }
  }

  private writeLiteralBlock(lead: string, text: string, column: number, indentation: number): void {
    // A reader takes the indentation from the first line, unless the header states it.
    const statedIndentation = /^[ \n\t]/.test(text) ? indentation : '';
    this.lines.push(`${lead} |${statedIndentation}${chompingIndicator(text)}`);
    const margin = ' '.repeat(column);
    for (const line of text.replace(/\n$/, '').split('\n')) this.lines.push(line === '' ? '' : margin + line);
    this.lastLineTakesComment = false;
  }

  private writeComment({ text, inline }: SopsComment, column: number): void {
    for (const line of text.split(/\r\n?|\n/)) {
      const start = inline && this.lastLineTakesComment ? `${this.lines.pop()} ` : ' '.repeat(column);
      this.lines.push(`${start}#${line}`);
      this.lastLineTakesComment = false;
    }
  }
}

function membersOf(collection: SopsMap | SopsList): SopsMap['entries'] | SopsList['items'] {
  return collection.kind === 'list' ? collection.items : collection.entries;
}

function hasValues(collection: SopsMap | SopsList): boolean {
  return membersOf(collection).some((member) => member.kind !== 'comment');
}

function chompingIndicator(text: string): string {
  if (text.endsWith('\n\n')) return '+';
  return text.endsWith('\n') ? '' : '-';
}

function spellKey({ key, spelling, value }: SopsEntry): string {
  if (spelling && !spelling.includes('\n')) return spelling;
  const isYamlMerge = key === '<<' && value.kind !== 'leaf';
  return isYamlMerge ? '!!merge <<' : spellTextOnOneLine(key);
}
