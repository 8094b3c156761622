import { asBuffer } from '../../core/value.js';
import { buildJsonTree, type JsonTreeBuilder } from '../../yaml/exact-json.js';
import { quoteString, unicodeEscape } from '../../yaml/json.js';
import { YamlError } from '../../yaml/syntax-error.js';
import { literalLeaf, textLeaf } from '../document/scalars.js';
import type { SopsEntry, SopsLeaf, SopsMap, SopsNode } from '../document/types.js';

const SOPS_NODE_BUILDER: JsonTreeBuilder<SopsNode> = {
  string: textLeaf,
  literal: literalLeaf,
  list: (items) => ({ kind: 'list', items }),
  map: (members) => ({ kind: 'map', entries: members.map(([key, value]) => ({ kind: 'entry', key, value })) }),
};

/** JSON.parse would reorder keys that look like integers and round large numbers, and the MAC covers both. */
export function parseJsonDocument(text: string): SopsMap {
  const root = buildJsonTree(text, SOPS_NODE_BUILDER);
  if (root.kind !== 'map') throw new YamlError('not a valid JSON object', 0);
  return root;
}

export function emitJsonDocument(document: SopsMap, indent = '\t'): string {
  return `${emitNode(document, indent, '')}\n`;
}

function emitNode(node: SopsNode, indent: string, margin: string): string {
  if (node.kind === 'leaf') return emitLeaf(node);
  const innerMargin = margin + indent;
  const [open, close] = node.kind === 'list' ? '[]' : '{}';
  const members = (node.kind === 'list' ? node.items : node.entries).filter((member) => member.kind !== 'comment');
  if (members.length === 0) return `${open}${close}`;
  const lines = members.map((member) => innerMargin + emitMember(member, indent, innerMargin));
  return `${open}\n${lines.join(',\n')}\n${margin}${close}`;
}

function emitMember(member: SopsEntry | SopsNode, indent: string, margin: string): string {
  if (member.kind !== 'entry') return emitNode(member, indent, margin);
  return `${quoteAsGo(member.key)}: ${emitNode(member.value, indent, margin)}`;
}

function emitLeaf({ type, content }: SopsLeaf): string {
  const text = typeof content === 'string' ? content : asBuffer(content).toString();
  if (type === 'null') return 'null';
  if (type === 'bool') return text.toLowerCase();
  if (type === 'int') return text;
  if (type === 'float' && Number.isFinite(Number(text))) return String(Number(text));
  return quoteAsGo(text);
}

/** Go also escapes `<`, `>` and `&`, for the sake of HTML. */
function quoteAsGo(text: string): string {
  return quoteString(text).replace(/[<>&]/g, unicodeEscape);
}
