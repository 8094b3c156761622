import { dirname, sep } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { isNullLiteral, type Value, type ValueMap, valueAt } from '../../core/value.js';
import { isWithin, slashedRelative } from '../../system/paths.js';
import { parseValue } from '../../yaml/to-value.js';
import { listSetting, settingAsText, textSetting, toPrintable } from '../document/settings.js';
import { compileGoRegex } from '../go-regex.js';
import { type KeyGroups, type MasterKey, type MasterKeyKind, shamirThresholdOf } from '../keys/master-key.js';
import { parseRecipient, parseRecipients, withKmsSettings } from '../keys/recipients.js';

/** The fields of a creation rule or key group that list keys, and the kind of key in each. */
const KEY_LIST_FIELDS: Readonly<Record<string, MasterKeyKind>> = {
  age: 'age',
  pgp: 'pgp',
  kms: 'kms',
  gcp_kms: 'gcp_kms',
  azure_keyvault: 'azure_kv',
  hc_vault_transit_uri: 'hc_vault',
  hc_vault: 'hc_vault',
  hckms: 'hckms',
};
const OTHER_FIELDS =
  /^(?:path_regex|aws_profile|key_groups|merge|shamir_threshold|mac_only_encrypted|(?:un)?encrypted_\w+)$/;

/** One rule often covers hundreds of files. */
const keyGroupsByRule = new WeakMap<ValueMap, KeyGroups | undefined>();

/** A `.sops.yaml`. */
export interface SopsConfig {
  readonly path: string;
  readonly text: string;
  readonly settings: ValueMap;
}

/** The entry of `creation_rules` that decides who can open a file. */
export interface CreationRule extends KeyGroups {
  readonly config: SopsConfig;
  readonly index: number;
  /** The entry as it is written. */
  readonly settings: ValueMap;
}

export function parseSopsConfig(path: string, text: string): SopsConfig {
  const settings = parseValue(text, path);
  if (settings instanceof Map) return { path, text, settings };
  if (isAbsent(settings)) return { path, text, settings: new Map() };
  throw new SecretRefError('invalid-input', `${path} must be a map with creation_rules`);
}

export function configuredIndent(config: SopsConfig | undefined, format: string): string | undefined {
  const spaces = Number(settingAsText(valueAt(config?.settings, ['stores', format, 'indent'])));
  return spaces >= 2 && spaces <= 9 ? ' '.repeat(spaces) : undefined;
}

export function creationRulesOf({ path, settings }: SopsConfig): ValueMap[] {
  const rules = settings.get('creation_rules');
  if (isAbsent(rules)) return [];
  if (Array.isArray(rules) && rules.every((rule) => rule instanceof Map)) return rules;
  throw new SecretRefError('invalid-input', `${path}: creation_rules must be a list of maps`);
}

/** The first rule that matches the file, if it names any key. Without a file, that is the first rule for any path. */
export function matchCreationRule(config: SopsConfig, file: string | undefined): CreationRule | undefined {
  const path = file === undefined ? '' : pathForRules(config, file);
  const rules = creationRulesOf(config);
  const index = rules.findIndex((candidate) => patternMatches({ settings: candidate, config }, path));
  const rule = rules[index];
  const keyGroups = rule && getOrCreate(keyGroupsByRule, rule, () => keyGroupsOfRule(rule, config));
  return keyGroups && { ...keyGroups, config, index, settings: rule };
}

/** What `path_regex` is matched against: the path from the config's folder, or the whole path of a file outside it. */
export function pathForRules(config: Pick<SopsConfig, 'path'>, file: string): string {
  const folder = dirname(config.path);
  return isWithin(folder, file) ? slashedRelative(folder, file) : file;
}

/** `path` is spelled as by `pathForRules`. */
export function patternMatches({ settings, config }: Pick<CreationRule, 'settings' | 'config'>, path: string): boolean {
  const pattern = textSetting(settings, 'path_regex');
  if (!pattern) return true;
  const matches = compileGoRegex(pattern);
  if (!matches) {
    throw new SecretRefError('invalid-input', `${config.path}: cannot read the path_regex ${toPrintable(pattern)}`);
  }
  // On Windows sops matches the path with backslashes, so rules are written for either spelling.
  return matches(path) || (sep !== '/' && matches(path.replaceAll('/', sep)));
}

/** It is undefined for a rule that names no key. */
export function keyGroupsOfRule(rule: ValueMap, config: SopsConfig): KeyGroups | undefined {
  const groups = listSetting(rule, 'key_groups').map((group) => keysOfGroup(group, config));
  if (groups.some((group) => group.length === 0)) {
    throw new SecretRefError('invalid-input', `${config.path}: a key group has no key`);
  }
  if (groups.length > 1) return { groups, threshold: shamirThresholdOf(rule, groups.length) };
  const keys = groups[0] ?? keysOfGroup(rule, config);
  return keys.length > 0 ? { groups: [keys], threshold: 1 } : undefined;
}

/** Whatever might be a key and is not understood is an error, since its owner would be locked out. */
function keysOfGroup(group: Value, config: SopsConfig): MasterKey[] {
  if (!(group instanceof Map)) throw new SecretRefError('invalid-input', `${config.path}: a key group must be a map`);
  const keys = listSetting(group, 'merge').flatMap((inner) => keysOfGroup(inner, config));
  for (const [name, value] of group) {
    if (OTHER_FIELDS.test(name) || isAbsent(value)) continue;
    const source = `${config.path}: ${toPrintable(name)}`;
    const kind = Object.hasOwn(KEY_LIST_FIELDS, name) ? KEY_LIST_FIELDS[name] : undefined;
    if (!kind) throw new SecretRefError('invalid-input', `${source} is no known kind of key or setting; remove it`);
    for (const key of parseConfiguredKeys(value, kind, source)) {
      keys.push(withKmsSettings(key, { aws_profile: group.get('aws_profile') }));
    }
  }
  return keys;
}

/** Reads keys in each form that `.sops.yaml` has for them: text with commas, a map of one key's fields, or a list. */
export function parseConfiguredKeys(value: Value, kind: MasterKeyKind, source: string): MasterKey[] {
  if (Array.isArray(value)) return value.flatMap((item) => parseConfiguredKeys(item, kind, source));
  if (value instanceof Map) return [parseKeyFields(value, kind, source)];
  return parseRecipients(settingAsText(value) ?? '', source, kind);
}

function parseKeyFields(fields: ValueMap, kind: MasterKeyKind, source: string): MasterKey {
  const text = (name: string): string => textSetting(fields, name) ?? '';
  const spelling =
    kind === 'azure_kv'
      ? `${text('vaultUrl').replace(/\/$/, '')}/keys/${text('key')}/${text('version')}`
      : text('arn') || text('resource_id') || text('key_id');
  return withKmsSettings(parseRecipient(spelling, source, kind), {
    role: fields.get('role'),
    context: fields.get('context'),
    aws_profile: fields.get('aws_profile'),
  });
}

function isAbsent(value: Value | undefined): boolean {
  return value === undefined || isNullLiteral(value);
}
