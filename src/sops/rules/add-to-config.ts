import { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { Literal, type Value, type ValueMap } from '../../core/value.js';
import { quoteString, toJson } from '../../yaml/json.js';
import { parseYaml } from '../../yaml/parse.js';
import { isNull, type MapNode, type Node, nodeAt, pairOf, resolveAlias, type ScalarNode } from '../../yaml/tree.js';
import { toYaml } from '../../yaml/write.js';
import { joinLinesLike, textBeforeOnLine } from '../files/text-edits.js';
import { quoteGoRegex } from '../go-regex.js';
import { type KeyGroups, keyField, type MasterKey, type MasterKeyKind, spellRecipient } from '../keys/master-key.js';
import { severalKeyGroupsError } from '../keys/wrap-data-key.js';
import { parseSopsConfig, pathForRules, type SopsConfig } from './creation-rules.js';
import { appendPair, endOfContent, insertAt, insertItem, replaceNode, startOfAnchor } from './yaml-edits.js';

/** Two kinds of keys have another field in `.sops.yaml` than in a file's metadata. */
const RULE_FIELDS: Partial<Record<MasterKeyKind, string>> = {
  azure_kv: 'azure_keyvault',
  hc_vault: 'hc_vault_transit_uri',
};
const GROUP_FIELDS: Partial<Record<MasterKeyKind, string>> = { azure_kv: 'azure_keyvault' };

/** The config with the key added to one rule. Where rules share a list through an alias, they all get the key. */
export function withKeyInRule(config: SopsConfig, index: number, key: MasterKey): SopsConfig {
  const rules = nodeAt(parseYaml(config.text)[0], 'creation_rules');
  const rule = rules?.kind === 'list' ? rules.items[index] : undefined;
  const groupList = nodeAt(rule, 'key_groups');
  const groups = groupList?.kind === 'list' ? groupList.items : [];
  if (groups.length > 1) throw severalKeyGroupsError(`rule ${index + 1} of ${config.path}`);
  const written = groups[0] ?? rule;
  const holder = written && resolveAlias(written);
  if (holder?.kind !== 'map') throw uneditableConfigError(config);
  const [field, spelling] = groups[0] ? spellForGroup(key) : spellForRule(key);
  const takesList = groups[0] !== undefined || key.kind === 'hckms';
  return reparse(config, addToField(config.text, holder, field, spelling, takesList));
}

/** The config with a rule inserted before the one at `index`, or at the end if there is none. */
export function withRuleAt(config: SopsConfig, index: number, rule: ValueMap): SopsConfig {
  const { text } = config;
  const [root] = parseYaml(text);
  const rules = nodeAt(root, 'creation_rules');
  if (rules?.kind === 'list')
    return reparse(config, insertItem(text, rules, Math.min(index, rules.items.length), rule));
  if (rules) return reparse(config, replaceNode(text, rules, toJson([rule])));
  if (root?.kind === 'map') return reparse(config, appendPair(text, root, 'creation_rules', [rule]));
  const lineBreak = text === '' || text.endsWith('\n') ? '' : '\n';
  return reparse(config, text + lineBreak + toYaml(new Map([['creation_rules', [rule]]])));
}

/** A rule for these readers. One key group is written as such only if a KMS key has settings that a list cannot hold. */
export function createRule(pathRegex: string | undefined, { groups, threshold }: KeyGroups): ValueMap {
  const rule: ValueMap = new Map(pathRegex === undefined ? [] : [['path_regex', pathRegex]]);
  const keys = groups.flat();
  if (groups.length > 1) rule.set('shamir_threshold', new Literal('number', String(threshold)));
  if (groups.length > 1 || keys.some((key) => key.fields.has('context') || keyField(key, 'aws_profile') !== '')) {
    return rule.set(
      'key_groups',
      groups.map((group) => listsByField(group.map(spellForGroup))),
    );
  }
  // Releases of sops before 3.11 take only text with commas here.
  for (const [field, spellings] of listsByField(keys.map(spellForRule))) {
    rule.set(field, field === 'hckms' ? spellings : spellings.join(','));
  }
  return rule;
}

/** A rule for this file alone, as one line to paste into `creation_rules`. */
export function spellRuleFor(config: Pick<SopsConfig, 'path'>, file: string | undefined, readers: KeyGroups): string {
  return `- ${toJson(createRule(file && exactPattern(config, file), readers))}`;
}

export function exactPattern(config: Pick<SopsConfig, 'path'>, file: string): string {
  return `^${quoteGoRegex(pathForRules(config, file))}$`;
}

function listsByField(spellings: readonly [field: string, spelling: Value][]): Map<string, Value[]> {
  const lists = new Map<string, Value[]>();
  for (const [field, spelling] of spellings) getOrCreate(lists, field, () => []).push(spelling);
  return lists;
}

export function reparse({ path }: SopsConfig, text: string): SopsConfig {
  try {
    return parseSopsConfig(path, text);
  } catch (error) {
    throw error instanceof SecretRefError ? uneditableConfigError({ path }) : error;
  }
}

export function uneditableConfigError({ path }: Pick<SopsConfig, 'path'>): SecretRefError {
  const advice = 'change it by hand, then run `kubectl secretref keys sync`';
  return new SecretRefError('invalid-input', `${path} is written in a way that cannot be changed safely; ${advice}`);
}

export function spellForRule(key: MasterKey): [field: string, spelling: string] {
  const field = RULE_FIELDS[key.kind] ?? key.kind;
  if (key.kind === 'age') return [field, keyField(key, 'recipient')];
  if (key.kind === 'kms') return [field, [keyField(key, 'arn'), keyField(key, 'role')].filter(Boolean).join('+')];
  if (key.kind === 'azure_kv') return [field, `${spellRecipient(key)}/${keyField(key, 'version')}`];
  return [field, spellRecipient(key)];
}

function spellForGroup(key: MasterKey): [field: string, spelling: Value] {
  const field = GROUP_FIELDS[key.kind] ?? key.kind;
  if (key.kind === 'age' || key.kind === 'pgp' || key.kind === 'hc_vault') return [field, spellForRule(key)[1]];
  if (key.kind === 'azure_kv') {
    const fields = {
      vaultUrl: keyField(key, 'vault_url'),
      key: keyField(key, 'name'),
      version: keyField(key, 'version'),
    };
    return [field, new Map(Object.entries(fields))];
  }
  const settings = [...key.fields].filter(([name, value]) => name !== 'enc' && name !== 'created_at' && value !== '');
  return [field, new Map(settings)];
}

function addToField(text: string, holder: MapNode, field: string, spelling: Value, takesList: boolean): string {
  const written = pairOf(holder, field)?.value;
  const alone = takesList ? [spelling] : spelling;
  if (!written) return appendPair(text, holder, field, alone);
  const value = resolveAlias(written);
  if (value.kind === 'list') return insertItem(text, value, value.items.length, spelling);
  if (isNull(value) || (value.kind === 'scalar' && value.text === '')) return replaceNode(text, written, toJson(alone));
  // An alias of a text, or an anchor on one key, usually names one person, who must not come to mean two.
  if (written.kind !== 'scalar' || typeof spelling !== 'string') {
    return replaceNode(text, written, `[${sourceOf(text, written)}, ${toJson(spelling)}]`);
  }
  if (written.anchor && !written.text.includes(',') && written.style !== 'literal' && written.style !== 'folded') {
    return insertAt(insertAt(text, written.end, `, ${toJson(spelling)}]`), startOfAnchor(text, written), '[');
  }
  return addToCommaList(text, written, spelling, holder.flow);
}

function addToCommaList(text: string, node: ScalarNode, spelling: string, inFlow: boolean): string {
  const comma = node.text.trimEnd().endsWith(',') ? '' : ',';
  const end = endOfContent(text, node);
  if (node.style === 'literal' || node.style === 'folded') {
    const margin = /^ */.exec(textBeforeOnLine(text, end))?.[0] ?? '';
    return insertAt(text, end, joinLinesLike(text, [comma, spelling], margin));
  }
  const staysPlain = node.style === 'plain' && !inFlow && !/: | #|:$/.test(spelling);
  return staysPlain
    ? insertAt(text, end, comma + spelling)
    : replaceNode(text, node, quoteString(node.text + comma + spelling));
}

function sourceOf(text: string, { start, end }: Node): string {
  return text.slice(start, end);
}
