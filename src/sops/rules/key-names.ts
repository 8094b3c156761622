import { SecretRefError } from '../../core/errors.js';
import { isSameValue } from '../../core/value.js';
import { toJson } from '../../yaml/json.js';
import { parseYaml } from '../../yaml/parse.js';
import { YamlError } from '../../yaml/syntax-error.js';
import { toValue } from '../../yaml/to-value.js';
import { isNull, type Node, nodeAt, pairOf, visitNodes } from '../../yaml/tree.js';
import { toYaml } from '../../yaml/write.js';
import { joinLinesLike, replaceSpans, textBeforeOnLine } from '../files/text-edits.js';
import { includesKey, keysMissingFrom, MASTER_KEY_KINDS, type MasterKey, spellRecipient } from '../keys/master-key.js';
import { reparse, spellForRule, uneditableConfigError } from './add-to-config.js';
import { creationRulesOf, parseConfiguredKeys, type SopsConfig } from './creation-rules.js';
import { appendPair, insertAt, insertItem, replaceNode, startOfAnchor } from './yaml-edits.js';

/*
 * A key's name is the YAML anchor on it in `.sops.yaml`, as in `- &alice age1…`. Many teams write those already, and
 * sops ignores both the anchor and a top-level list that holds it. Any pull request can write one, so a name is never
 * shown without its key, and one that could mislead does not count.
 */

/** Names by key. A key is spelled as `keys list` spells it. */
export type KeyNames = ReadonlyMap<string, string>;

export interface NamedKey {
  readonly name: string;
  readonly key: MasterKey;
  readonly node: Node;
}

/** The top-level lists that take new names. The second is for configs that use the first in another way. */
const NAME_LISTS = ['keys', 'named_keys'];

const LOOKS_LIKE_KEY = /^(?:age1|age-secret-key|age-plugin|ssh-(?:rsa|ed25519)|(?:0x)?[\da-f]{16})/i;

/** The names that these texts of `.sops.yaml` give. A name on two keys is left out, and so is a text that does not parse. */
export function readKeyNames(...texts: readonly string[]): KeyNames {
  const named = texts.flatMap(namedKeysIn);
  const names = new Map<string, string>();
  for (const { name, key } of named) {
    if (!names.has(spellRecipient(key)) && keysCalled(name, named).length === 1) names.set(spellRecipient(key), name);
  }
  return names;
}

/** Gives `NAME (KEY)`, or the key alone. A file can list any text as a recipient, so that text cannot have brackets. */
export function formatKey(key: string, names: KeyNames): string {
  const shown = key.replace(/[^\w :/.+=!-]/g, '?');
  return names.has(key) ? `${names.get(key)} (${shown})` : shown;
}

/** Whether the word can be a name, and so is no key. sops' parser takes only these characters in an anchor. */
export function isKeyName(word: string): boolean {
  return /^\w[\w-]{0,63}$/.test(word) && !LOOKS_LIKE_KEY.test(word);
}

/** The different keys that have this name, in any case of letters. */
export function keysCalled(name: string, named: readonly NamedKey[]): MasterKey[] {
  const matching = named.filter((each) => each.name.toLowerCase() === name.toLowerCase());
  return keysMissingFrom(
    [],
    matching.map(({ key }) => key),
  );
}

/** Every anchor that stands on exactly one key. Those on list items come first, since others may be meant for a group. */
export function namedKeysIn(text: string): NamedKey[] {
  const items: Node[] = [];
  const values: Node[] = [];
  try {
    for (const root of parseYaml(text)) {
      visitNodes(root, (node) => {
        if (node.kind === 'list') items.push(...node.items.filter(({ anchor }) => anchor));
        if (node.kind === 'map') values.push(...node.pairs.map(({ value }) => value).filter(({ anchor }) => anchor));
      });
    }
  } catch (error) {
    if (!(error instanceof YamlError)) throw error;
  }
  return [...items, ...values].flatMap((node) => {
    const name = node.anchor ?? '';
    const key = isKeyName(name) ? onlyKeyOf(node) : undefined;
    return key ? [{ name, key, node }] : [];
  });
}

function onlyKeyOf(node: Node): MasterKey | undefined {
  if (node.kind !== 'scalar' && node.kind !== 'map') return undefined;
  for (const kind of MASTER_KEY_KINDS) {
    try {
      const keys = parseConfiguredKeys(node.kind === 'scalar' ? node.text : toValue(node), kind, 'it');
      return keys.length === 1 ? keys[0] : undefined;
    } catch (error) {
      if (!(error instanceof SecretRefError || error instanceof YamlError)) throw error;
    }
  }
  return undefined;
}

/** The config with this name on the key, in place of any that it had. The rules say what they said before. */
export function withKeyName(config: SopsConfig, key: MasterKey, name: string): SopsConfig {
  const named = namedKeysIn(config.text).filter((each) => includesKey([key], each.key));
  if (named.some((each) => each.name === name)) return config;
  const [root] = parseYaml(config.text);
  if (!root) throw uneditableConfigError(config);
  const aliases: Node[] = [];
  visitNodes(root, (node) => {
    if (node.anchor === name) {
      throw new SecretRefError(
        'conflict',
        `${config.path} has the anchor &${name} on something else; choose another name`,
      );
    }
    if (node.kind === 'alias' && node.target.start === named[0]?.node.start) aliases.push(node);
  });
  const text = named[0] ? rename(config.text, named[0], aliases, name) : addToNameList(config, root, key, name);
  const edited = reparse(config, text);
  if (!isSameValue(creationRulesOf(config), creationRulesOf(edited))) throw uneditableConfigError(config);
  return edited;
}

function rename(text: string, old: NamedKey, aliases: readonly Node[], name: string): string {
  const anchor = startOfAnchor(text, old.node);
  return replaceSpans(text, [
    { start: anchor, end: anchor + `&${old.name}`.length, text: `&${name}` },
    ...aliases.map(({ start, end }) => ({ start, end, text: `*${name}` })),
  ]);
}

function addToNameList(config: SopsConfig, root: Node, key: MasterKey, name: string): string {
  // A list that has an anchor may be part of a rule, where a new item would be a new reader.
  const field = NAME_LISTS.find((candidate) => {
    const list = pairOf(root, candidate)?.value;
    return !list || (!list.anchor && (list.kind === 'list' || isNull(list)));
  });
  if (root.kind !== 'map' || field === undefined) throw uneditableConfigError(config);
  const [, spelling] = spellForRule(key);
  const list = pairOf(root, field)?.value;
  const margin = textBeforeOnLine(config.text, root.start).replace(/[^ ]/g, '');
  const item = `  - ${toYaml(spelling).trimEnd()}`;
  let { text } = config;
  if (list?.kind === 'list') text = insertItem(text, list, list.items.length, spelling);
  else if (root.flow)
    text = list ? replaceNode(text, list, toJson([spelling])) : appendPair(text, root, field, [spelling]);
  else if (list) text = replaceSpans(text, [{ ...list, text: joinLinesLike(text, ['', item], margin) }]);
  else text = insertAt(text, root.start, joinLinesLike(text, [`${field}:`, item, ''], margin) + margin);

  const written = nodeAt(parseYaml(reparse(config, text).text)[0], field);
  const added = written?.kind === 'list' ? written.items.at(-1) : undefined;
  if (!added) throw uneditableConfigError(config);
  return insertAt(text, added.start, `&${name} `);
}
