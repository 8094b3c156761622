import { SecretRefError } from '../../core/errors.js';
import type { Value } from '../../core/value.js';
import { parseYaml } from '../../yaml/parse.js';
import { toValue } from '../../yaml/to-value.js';
import { type ListNode, type Node, resolveAlias, type ScalarNode, visitNodes } from '../../yaml/tree.js';
import { type MasterKey, masterKeyId } from '../keys/master-key.js';
import { reparse, uneditableConfigError } from './add-to-config.js';
import { parseConfiguredKeys, type SopsConfig } from './creation-rules.js';
import { removeItem, replaceNode } from './yaml-edits.js';

/** A node that names the key, alone or in a text with commas. */
interface Mention {
  readonly node: Node;
  /** The list that the node is an item of. */
  readonly list?: ListNode;
}

/** The config without any mention of the key, in its rules or in the lists of anchors that they use. */
export function withoutKey(config: SopsConfig, key: MasterKey): SopsConfig {
  let current = config;
  for (let mention = findLastMention(current, key); mention; mention = findLastMention(current, key)) {
    const text = removeMention(current.text, mention, key);
    if (text === current.text) throw uneditableConfigError(config);
    current = reparse(current, text);
  }
  return current;
}

/** An alias stands after its anchor, so working from the end never leaves one without it. */
function findLastMention({ text }: SopsConfig, key: MasterKey): Mention | undefined {
  const mentions: Mention[] = [];
  const consider = (node: Node, list?: ListNode): void => {
    const isInCommaList = node.kind === 'scalar' && commaSeparated(node).some((item) => spellsKey(item, key));
    if (isInCommaList || namesOnlyKey(node, key)) mentions.push({ node, list });
  };
  for (const root of parseYaml(text)) {
    visitNodes(root, (parent) => {
      if (parent.kind === 'list') for (const item of parent.items) consider(item, parent);
      // The fields of a key that is written as a map go with that map.
      if (parent.kind !== 'map' || namesOnlyKey(parent, key)) return;
      for (const { value } of parent.pairs) consider(value);
    });
  }
  return mentions.sort((a, b) => a.node.start - b.node.start).at(-1);
}

function removeMention(text: string, { node, list }: Mention, key: MasterKey): string {
  if (node.kind === 'scalar' && !namesOnlyKey(node, key)) return removeFromCommaList(text, node, key);
  return list ? removeItem(text, list, node) : replaceNode(text, node, '""');
}

function removeFromCommaList(text: string, node: ScalarNode, key: MasterKey): string {
  const item = commaSeparated(node).find((candidate) => spellsKey(candidate, key)) ?? '';
  const start = text.indexOf(item, node.start);
  if (start === -1 || start >= node.end) return text;
  const [before, after] = [text.slice(0, start), text.slice(start + item.length)];
  const isLast = !/\w/.test(text.slice(start + item.length, node.end));
  return isLast ? before.replace(/[,\s]*$/, '') + after.replace(/^,/, '') : before + after.replace(/^[,\s]*/, '');
}

function commaSeparated({ text }: ScalarNode): string[] {
  return text
    .split(/[,\n]/)
    .map((item) => item.trim())
    .filter(Boolean);
}

function namesOnlyKey(written: Node, key: MasterKey): boolean {
  const node = resolveAlias(written);
  if (node.kind === 'map') return spellsKey(toValue(node), key);
  const items = node.kind === 'scalar' ? commaSeparated(node) : [];
  return items.length > 0 && items.every((item) => spellsKey(item, key));
}

function spellsKey(value: Value, key: MasterKey): boolean {
  try {
    return parseConfiguredKeys(value, key.kind, 'it').some((named) => masterKeyId(named) === masterKeyId(key));
  } catch (error) {
    if (error instanceof SecretRefError) return false;
    throw error;
  }
}
