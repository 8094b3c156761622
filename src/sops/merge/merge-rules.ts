import { SecretRefError } from '../../core/errors.js';
import { isNullLiteral, keyPathsOf, type ValueMap, valueAt } from '../../core/value.js';
import { toJson } from '../../yaml/json.js';
import { parseYaml } from '../../yaml/parse.js';
import { visitNodes } from '../../yaml/tree.js';
import { textSetting } from '../document/settings.js';
import { keysMissingFrom, type MasterKey, masterKeyId } from '../keys/master-key.js';
import { withKeyInRule, withRuleAt } from '../rules/add-to-config.js';
import {
  creationRulesOf,
  keyGroupsOfRule,
  matchCreationRule,
  parseSopsConfig,
  type SopsConfig,
} from '../rules/creation-rules.js';
import type { NamedKey } from '../rules/key-names.js';
import { namedKeysIn, withKeyName } from '../rules/key-names.js';
import { withoutKey } from '../rules/remove-from-config.js';
import { mapVersions, type ThreeWay } from './merge-maps.js';

export interface RulesMergeRequest {
  /** The absolute path of the `.sops.yaml`. */
  readonly path: string;
  readonly texts: ThreeWay<string>;
  /** The absolute paths of the files that the rules are for. */
  readonly files: readonly string[];
  /** Merges by line, and marks conflicts in git's diff3 style. */
  mergeLines(texts: ThreeWay<string>): Promise<string>;
}

/** A creation rule. Its pattern is its name in every version. */
interface Rule {
  readonly name: string;
  readonly written: ValueMap;
  /** Each key under a name that includes its group and its settings. */
  readonly keys: ReadonlyMap<string, MasterKey>;
}

/** All that a config says, as statements that merge one by one: a rule exists, it has a key, a name or setting has a value. */
type Facts = Map<string, string>;
type Lines = readonly string[];

const CONFLICT = /^<{7} .*\r?\n([\s\S]*?)^\|{7}.*\r?\n([\s\S]*?)^={7}\r?\n([\s\S]*?)^>{7} .*(?:\r?\n|$)/gm;
const RULE_SETTING = /^(?:shamir_threshold|mac_only_encrypted|(?:un)?encrypted_\w+)$/;

/** Ways to settle lines that both sides changed. Each keeps both sides' comments. */
const RESOLUTIONS: readonly ((lines: ThreeWay<Lines>) => Lines)[] = [
  ({ base, ours, theirs }) => [
    ...ours.filter((line) => theirs.includes(line) || !base.includes(line)),
    ...theirs.filter((line) => !base.includes(line)),
  ],
  ({ base, ours, theirs }) => [...newComments(theirs, [...base, ...ours]), ...ours],
  ({ base, ours, theirs }) => [...newComments(ours, [...base, ...theirs]), ...theirs],
];

/**
 * Merges a `.sops.yaml` as the stores are merged: a key that either side added is in, and one that either side
 * removed is out. What the result must say is worked out from the parsed rules. Its text comes from a merge by line,
 * so that comments and anchors stay, and is taken only if it says exactly that.
 */
export async function mergeSopsRules(request: RulesMergeRequest): Promise<string> {
  const { path, texts, files, mergeLines } = request;
  const written = mapVersions(texts, (text) => parseSopsConfig(path, text));
  // A key that one side took out of the whole file also leaves the rules that the other side copied meanwhile.
  const removed = [written.ours, written.theirs].flatMap((side) => keysMissingFrom(keysIn(side), keysIn(written.base)));
  const configs = mapVersions(written, (config) => removed.reduce(withoutKey, config));
  const rules = mapVersions(configs, rulesOf);
  const facts = mergeFacts(configs, rules);
  const losesEveryKey = (rule: Rule): boolean =>
    rule.keys.size > 0 && ![...(facts?.keys() ?? [])].some((fact) => fact.startsWith(keyFact(rule, '')));
  const locksOut = rulesOf(written.ours).some((rule) => facts?.has(rule.name) && losesEveryKey(rule));

  if (facts && !locksOut && !files.some((file) => hasTwoNewRules(file, configs, rules))) {
    const marked = await mergeLines(mapVersions(configs, ({ text }) => text));
    const named = [configs.ours, configs.theirs].flatMap(({ text }) => namedKeysIn(text));
    for (const resolution of RESOLUTIONS) {
      const text = marked.replace(CONFLICT, (_, ours: string, base: string, theirs: string) =>
        resolution(mapVersions({ base, ours, theirs }, (part) => part.match(/.*\r?\n/g) ?? [])).join(''),
      );
      const completed = complete(path, text, facts, rules, named);
      if (completed !== undefined) return completed;
    }
  }
  throw new SecretRefError(
    'conflict',
    'the two sides changed the same rules in ways that only you can weigh; edit it, `git add` it, and run `kubectl secretref merge`',
  );
}

/** It is undefined if the sides gave one setting different values. */
function mergeFacts(configs: ThreeWay<SopsConfig>, rules: ThreeWay<readonly Rule[]>): Facts | undefined {
  const { base, ours, theirs } = mapVersions(configs, factsOf);
  for (const [side, other] of [
    [rules.ours, rules.theirs],
    [rules.theirs, rules.ours],
  ] as const) {
    const isEverywhere = (list: readonly Rule[], key: string): boolean => list.every(({ keys }) => keys.has(key));
    const addedEverywhere = [...(other[0]?.keys.keys() ?? [])].filter(
      (key) => isEverywhere(other, key) && !isEverywhere(rules.base, key),
    );
    for (const [index, rule] of side.entries()) {
      // `keys add` gives a folder a copy of the rule that covered it, and puts the copy above that rule.
      const original = side.slice(index).find(({ name }) => findRule(rules.base, name));
      if (!original || original === rule) continue;
      const twin = findRule(other, rule.name);
      const inherited = [...(findRule(rules.base, original.name)?.keys.keys() ?? [])];
      // Where both sides made the rule, a key that only one of them copied was removed by the other.
      if (twin) for (const key of inherited) base.set(keyFact(rule, key), '');
      else if ([...original.keys.keys()].every((key) => rule.keys.has(key))) {
        for (const key of addedEverywhere) ours.set(keyFact(rule, key), '');
      }
    }
  }

  const merged: Facts = new Map();
  for (const name of new Set([...ours.keys(), ...theirs.keys()])) {
    const [before, mine, yours] = [base.get(name), ours.get(name), theirs.get(name)];
    if (mine !== yours && mine !== before && yours !== before) return undefined;
    const value = mine === before ? yours : mine;
    if (value !== undefined) merged.set(name, value);
  }
  return merged;
}

/** The first rule that matches wins, and nothing tells which of two new rules for one file is meant to come first. */
function hasTwoNewRules(file: string, configs: ThreeWay<SopsConfig>, rules: ThreeWay<readonly Rule[]>): boolean {
  const [ours, theirs] = (['ours', 'theirs'] as const).map(
    (side) => rules[side][matchCreationRule(configs[side], file)?.index ?? -1]?.name,
  );
  return ours !== theirs && [ours, theirs].every((name) => name !== undefined && !findRule(rules.base, name));
}

/** Adds the rules, keys and names that the text lacks. It gives undefined unless the result says just what it must. */
function complete(
  path: string,
  text: string,
  facts: Facts,
  rules: ThreeWay<readonly Rule[]>,
  named: readonly NamedKey[],
): string | undefined {
  const sides = [rules.ours, rules.theirs].map((side) => side.filter(({ name }) => facts.has(name)));
  const knownKeys = new Map(sides.flat().flatMap(({ keys }) => [...keys]));
  try {
    let config = parseSopsConfig(path, text);
    const positionOf = (rule: Rule | undefined): number => rulesOf(config).findIndex(({ name }) => name === rule?.name);
    for (const side of sides) {
      for (const [index, rule] of [...side.entries()].reverse()) {
        if (positionOf(rule) !== -1) continue;
        const next = index + 1 < side.length ? positionOf(side[index + 1]) : Number.POSITIVE_INFINITY;
        config = withRuleAt(config, next, rule.written);
      }
    }
    for (const index of creationRulesOf(config).keys()) {
      for (const [name, key] of knownKeys) {
        const rule = rulesOf(config)[index];
        if (rule && facts.has(keyFact(rule, name)) && !rule.keys.has(name)) config = withKeyInRule(config, index, key);
      }
    }
    for (const { name, key } of named) {
      if (facts.get(nameFact(name)) === masterKeyId(key)) config = withKeyName(config, key, name);
    }
    const said = factsOf(config);
    const saysAll = said.size === facts.size && [...facts].every(([name, value]) => said.get(name) === value);
    const keepsOrder = sides.every((side) => side.every((rule, at) => positionOf(side[at - 1]) < positionOf(rule)));
    return saysAll && keepsOrder && !repeatsField(config.text) ? config.text : undefined;
  } catch (error) {
    if (error instanceof SecretRefError) return undefined;
    throw error;
  }
}

/** Our parser lets the last of two such fields win, and sops refuses the file. */
function repeatsField(text: string): boolean {
  let isRepeated = false;
  for (const root of parseYaml(text)) {
    visitNodes(root, (node) => {
      isRepeated ||= node.kind === 'map' && new Set(node.pairs.map(({ name }) => name)).size < node.pairs.length;
    });
  }
  return isRepeated;
}

function factsOf(config: SopsConfig): Facts {
  const facts: Facts = new Map();
  for (const rule of rulesOf(config)) {
    facts.set(rule.name, '');
    for (const key of rule.keys.keys()) facts.set(keyFact(rule, key), '');
    for (const [name, value] of rule.written) {
      if (RULE_SETTING.test(name)) facts.set(`${rule.name} sets ${name}`, toJson(value));
    }
  }
  for (const { name, key } of namedKeysIn(config.text)) facts.set(nameFact(name), masterKeyId(key));
  for (const path of keyPathsOf(config.settings)) {
    const value = valueAt(config.settings, path);
    if (path[0] === 'creation_rules' || value === undefined || isNullLiteral(value)) continue;
    if (!Array.isArray(value)) facts.set(toJson([...path]), toJson(value));
    else for (const item of value) facts.set(toJson([...path, item]), '');
  }
  return facts;
}

function rulesOf(config: SopsConfig): Rule[] {
  const counts = new Map<string, number>();
  return creationRulesOf(config).map((written) => {
    const pattern = textSetting(written, 'path_regex') ?? '';
    counts.set(pattern, (counts.get(pattern) ?? 0) + 1);
    const keys = (keyGroupsOfRule(written, config)?.groups ?? []).flatMap((group, index) =>
      group.map((key) => [`${index} ${key.kind} ${toJson(key.fields)}`, key] as const),
    );
    return { name: `rule ${counts.get(pattern)} for ${toJson(pattern)}`, written, keys: new Map(keys) };
  });
}

function keysIn(config: SopsConfig): MasterKey[] {
  return rulesOf(config).flatMap(({ keys }) => [...keys.values()]);
}

function findRule(rules: readonly Rule[], name: string): Rule | undefined {
  return rules.find((rule) => rule.name === name);
}

function keyFact(rule: Rule, key: string): string {
  return `${rule.name} has ${key}`;
}

function nameFact(name: string): string {
  return `key called ${name.toLowerCase()}`;
}

function newComments(lines: Lines, known: Lines): Lines {
  return lines.filter((line) => line.trimStart().startsWith('#') && !known.includes(line));
}
