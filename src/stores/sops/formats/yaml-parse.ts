import { parseYaml } from '../../../yaml/parse.js';
import { YamlError } from '../../../yaml/syntax-error.js';
import { isNull, type ListNode, type MapNode, type Node } from '../../../yaml/tree.js';
import { scalarLeaf } from '../scalars.js';
import type { Branch, Comment, Entry, List, Tree } from '../types.js';
import { readStoreLines } from './yaml-quick.js';

export function parseYamlDocuments(text: string): Branch[] {
  const store = parseStore(text);
  return store ? [store] : parseInFull(text);
}

/** Leaves only the metadata to the YAML parser, if what stands before it is plain enough. */
function parseStore(text: string): Branch | undefined {
  const metadataAt = text.search(/\nsops:\r?\n/) + 1;
  const entries = metadataAt > 0 ? readStoreLines(text.slice(0, metadataAt)) : undefined;
  if (!entries) return undefined;
  try {
    const [rest, ...others] = parseInFull(text.slice(metadataAt));
    return rest && others.length === 0 ? { kind: 'branch', entries: [...entries, ...rest.entries] } : undefined;
  } catch {
    // Parsing the whole text finds the fault again, with its true position.
    return undefined;
  }
}

export function parseInFull(text: string): Branch[] {
  const reader = new TreeReader(text);
  const roots = parseYaml(text);
  return roots.map((root, index) => {
    if (root.kind !== 'map' && !isNull(root)) throw new YamlError('a SOPS document must be a map', root.start);
    const entries = root.kind === 'map' ? reader.branch(root).entries : [];
    return { kind: 'branch', entries: [...entries, ...reader.commentsToDocumentEnd(roots[index + 1]?.start)] };
  });
}

/** Comments are found in the text between the nodes. Each belongs to the map or list that it is indented like. */
class TreeReader {
  /** Everything before this has been read. */
  private at = 0;

  constructor(private readonly text: string) {}

  branch(map: MapNode): Branch {
    const entries: (Entry | Comment)[] = [];
    for (const { name, key, value } of map.pairs) {
      for (const comment of this.commentsBefore(key.start)) entries.push(comment);
      this.at = Math.max(this.at, key.end);
      const quoted = key.kind === 'scalar' && (key.style === 'single' || key.style === 'double');
      const spelling = quoted ? this.text.slice(key.start, key.end) : undefined;
      if (value.kind === 'scalar') for (const comment of this.commentsBefore(value.start)) entries.push(comment);
      entries.push({ kind: 'entry', key: name, spelling, value: this.tree(value) });
    }
    return { kind: 'branch', entries: [...entries, ...this.closingComments(map)] };
  }

  commentsToDocumentEnd(nextRoot = this.text.length): Comment[] {
    const marker = this.text.slice(this.at, nextRoot).search(/^---/m);
    return this.commentsBefore(marker === -1 ? nextRoot : this.at + marker);
  }

  private tree(node: Node): Tree {
    if (node.kind === 'map') return this.branch(node);
    if (node.kind === 'list') return this.list(node);
    this.at = Math.max(this.at, node.end);
    return node.kind === 'alias' ? new TreeReader('').tree(node.target) : scalarLeaf(node);
  }

  private list(list: ListNode): List {
    const items: (Tree | Comment)[] = [];
    for (const item of list.items) {
      // A comment after the item's dash is inside the item.
      const dash = item.kind === 'scalar' ? -1 : this.text.slice(this.at, item.start).search(/^ *-\s/m);
      for (const comment of this.commentsBefore(dash === -1 ? item.start : this.at + dash)) items.push(comment);
      items.push(this.tree(item));
    }
    return { kind: 'list', items: [...items, ...this.closingComments(list)] };
  }

  private closingComments(node: MapNode | ListNode): Comment[] {
    if (node.flow) return this.commentsBefore(node.end);
    const column = this.columnOf(node.start);
    const next = /\s*#[^\r\n]*/y;
    let end = this.at;
    for (next.lastIndex = end; next.test(this.text); end = next.lastIndex) {
      if (this.columnOf(this.text.indexOf('#', end)) < column) break;
    }
    return this.commentsBefore(end);
  }

  private commentsBefore(end: number): Comment[] {
    const start = this.at;
    const gap = this.text.slice(start, end);
    this.at = Math.max(start, end);
    if (!gap.includes('#')) return [];
    return [...gap.matchAll(/(?<!\S)#([^\r\n]*)/g)].map(({ 1: text = '', index }) => {
      const before = this.text.slice(start + index - this.columnOf(start + index), start + index);
      return { kind: 'comment', text, inline: /[^\s-]/.test(before) };
    });
  }

  private columnOf(position: number): number {
    return position - this.text.lastIndexOf('\n', position) - 1;
  }
}
