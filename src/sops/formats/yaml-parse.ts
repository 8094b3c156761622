import { parseYaml } from '../../yaml/parse.js';
import { YamlError } from '../../yaml/syntax-error.js';
import { isNull, type ListNode, type MapNode, type Node } from '../../yaml/tree.js';
import { scalarLeaf } from '../document/scalars.js';
import type { SopsComment, SopsEntry, SopsList, SopsMap, SopsNode } from '../document/types.js';

export function parseYamlDocuments(text: string): SopsMap[] {
  return parseYamlRoots(text).map(({ root, document }) => {
    if (root.kind !== 'map' && !isNull(root)) throw new YamlError('a SOPS document must be a map', root.start);
    return document;
  });
}

/** Each document both as the parser and as sops sees it. One that is not a map counts as empty for sops. */
export function parseYamlRoots(text: string): { readonly root: Node; readonly document: SopsMap }[] {
  const reader = new DocumentReader(text);
  const roots = parseYaml(text);
  return roots.map((root, index) => {
    const entries = root.kind === 'map' ? reader.readMap(root).entries : [];
    const finalComments = reader.readCommentsToDocumentEnd(roots[index + 1]?.start);
    return { root, document: { kind: 'map', entries: [...entries, ...finalComments] } };
  });
}

/** Comments are found in the text between the nodes. Each belongs to the map or list that it is indented like. */
class DocumentReader {
  /** Everything before this has been read. */
  private position = 0;
  private readonly mayHaveComments: boolean;

  constructor(private readonly text: string) {
    this.mayHaveComments = text.includes('#');
  }

  readMap(map: MapNode): SopsMap {
    const entries: (SopsEntry | SopsComment)[] = [];
    for (const { name, key, value } of map.pairs) {
      this.moveCommentsBefore(key.start, entries);
      this.position = Math.max(this.position, key.end);
      const quoted = key.kind === 'scalar' && (key.style === 'single' || key.style === 'double');
      const spelling = quoted ? this.text.slice(key.start, key.end) : undefined;
      if (value.kind === 'scalar') this.moveCommentsBefore(value.start, entries);
      entries.push({ kind: 'entry', key: name, spelling, value: this.readNode(value) });
    }
    return { kind: 'map', entries: entries.concat(this.readClosingComments(map)) };
  }

  readCommentsToDocumentEnd(nextRoot = this.text.length): SopsComment[] {
    const marker = this.text.slice(this.position, nextRoot).search(/^---/m);
    return this.readCommentsBefore(marker === -1 ? nextRoot : this.position + marker);
  }

  private readNode(node: Node): SopsNode {
    if (node.kind === 'map') return this.readMap(node);
    if (node.kind === 'list') return this.readList(node);
    this.position = Math.max(this.position, node.end);
    return node.kind === 'alias' ? new DocumentReader('').readNode(node.target) : scalarLeaf(node);
  }

  private readList(list: ListNode): SopsList {
    const items: (SopsNode | SopsComment)[] = [];
    for (const item of list.items) {
      this.moveCommentsBefore(this.startOfItem(item), items);
      items.push(this.readNode(item));
    }
    return { kind: 'list', items: items.concat(this.readClosingComments(list)) };
  }

  /** A map or list starts at its dash, since a comment after the dash is inside it. */
  private startOfItem(item: Node): number {
    if (item.kind === 'scalar' || !this.mayHaveComments) return item.start;
    const dash = this.text.slice(this.position, item.start).search(/^ *-\s/m);
    return dash === -1 ? item.start : this.position + dash;
  }

  /** Reads the comments after a collection's last member that are indented at least as far as it is. */
  private readClosingComments(node: MapNode | ListNode): SopsComment[] {
    if (!this.mayHaveComments) return [];
    if (node.flow) return this.readCommentsBefore(node.end);
    const column = this.columnOf(node.start);
    const nextComment = /\s*#[^\r\n]*/y;
    let end = this.position;
    nextComment.lastIndex = end;
    while (nextComment.test(this.text)) {
      if (this.columnOf(this.text.indexOf('#', end)) < column) break;
      end = nextComment.lastIndex;
    }
    return this.readCommentsBefore(end);
  }

  private moveCommentsBefore(end: number, members: (SopsEntry | SopsNode | SopsComment)[]): void {
    if (!this.mayHaveComments) return;
    for (const comment of this.readCommentsBefore(end)) members.push(comment);
  }

  private readCommentsBefore(end: number): SopsComment[] {
    const start = this.position;
    const gap = this.text.slice(start, end);
    this.position = Math.max(start, end);
    if (!gap.includes('#')) return [];
    return [...gap.matchAll(/(?<!\S)#([^\r\n]*)/g)].map(({ 1: text = '', index }) => {
      const hash = start + index;
      const lineBefore = this.text.slice(hash - this.columnOf(hash), hash);
      return { kind: 'comment', text, inline: /[^\s-]/.test(lineBefore) };
    });
  }

  private columnOf(position: number): number {
    return position - this.text.lastIndexOf('\n', position) - 1;
  }
}
