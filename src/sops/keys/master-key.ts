import { SecretRefError } from '../../core/errors.js';
import type { ValueMap } from '../../core/value.js';
import { currentTimestamp } from '../document/scalars.js';
import { mapListSetting, textSetting, toPrintable } from '../document/settings.js';

/** The metadata has a list for each kind of key. This is the order in which sops tries them by default. */
export const MASTER_KEY_KINDS = ['age', 'pgp', 'kms', 'gcp_kms', 'hckms', 'azure_kv', 'hc_vault'] as const;

export type MasterKeyKind = (typeof MASTER_KEY_KINDS)[number];

/**
 * A key that can open a file, such as an age recipient or a KMS key, as the metadata lists it. Once it wraps the
 * file's data key, its fields include `enc`.
 */
export interface MasterKey {
  readonly kind: MasterKeyKind;
  readonly fields: ValueMap;
}

/** Any one key opens its group. With several groups, `threshold` of them open the file. */
export interface KeyGroups {
  readonly groups: readonly (readonly MasterKey[])[];
  readonly threshold: number;
}

export function withWrappedKey({ kind, fields }: MasterKey, enc: string): MasterKey {
  return { kind, fields: new Map(fields).set('created_at', currentTimestamp()).set('enc', enc) };
}

export function keyGroupsOf(metadata: ValueMap): KeyGroups {
  const ungrouped = masterKeysIn(metadata);
  const groups = ungrouped.length > 0 ? [ungrouped] : mapListSetting(metadata, 'key_groups').map(masterKeysIn);
  return { groups, threshold: groups.length > 1 ? shamirThresholdOf(metadata, groups.length) : 1 };
}

export function shamirThresholdOf(settings: ValueMap, groupCount: number): number {
  const threshold = Number(textSetting(settings, 'shamir_threshold') ?? 0) || groupCount;
  if (Number.isInteger(threshold) && threshold >= 2 && threshold <= groupCount) return threshold;
  throw new SecretRefError('invalid-input', `shamir_threshold must be between 2 and the ${groupCount} key groups`);
}

/** The keys in the lists of the metadata, or of one of its key groups. */
export function masterKeysIn(lists: ValueMap): MasterKey[] {
  return MASTER_KEY_KINDS.flatMap((kind) => mapListSetting(lists, kind).map((fields) => ({ kind, fields })));
}

export function keyField(key: MasterKey, name: string): string {
  return textSetting(key.fields, name) ?? '';
}

/** The key as `--recipient` takes it. It lacks an SSH key's comment, an Azure key's version and a KMS key's role. */
export function spellRecipient(key: MasterKey): string {
  const field = (name: string): string => keyField(key, name);
  switch (key.kind) {
    case 'age':
      return field('recipient').split(' ', 2).join(' ');
    case 'pgp':
      return field('fp').replace(/^0x| /gi, '').toUpperCase();
    case 'kms':
      return field('arn');
    case 'gcp_kms':
      return field('resource_id');
    case 'hckms':
      return field('key_id');
    case 'azure_kv':
      return `${field('vault_url').replace(/\/$/, '')}/keys/${field('name')}`;
    case 'hc_vault':
      return `${field('vault_address').replace(/\/$/, '')}/v1/${field('engine_path')}/keys/${field('key_name')}`;
  }
}

/** A name that is equal for all entries of the same key. */
export function masterKeyId(key: MasterKey): string {
  return `${key.kind} ${spellRecipient(key)}`;
}

/** The recipient, made fit for a message. A long key is cut short. */
export function printRecipient(key: MasterKey): string {
  return toPrintable(spellRecipient(key));
}

export function describeMasterKey(key: MasterKey): string {
  return toPrintable(masterKeyId(key));
}

/** Lists the keys in `wanted` that are not among `present`, each once. */
export function keysMissingFrom(present: readonly MasterKey[], wanted: readonly MasterKey[]): MasterKey[] {
  const seen = new Set(present.map(masterKeyId));
  const missing: MasterKey[] = [];
  for (const key of wanted) {
    if (!seen.has(masterKeyId(key))) missing.push(key);
    seen.add(masterKeyId(key));
  }
  return missing;
}

export function includesKey(keys: readonly MasterKey[], wanted: MasterKey): boolean {
  return keys.some((key) => masterKeyId(key) === masterKeyId(wanted));
}

/** Whether the same keys, grouped in the same way, open both. The order of keys and of groups does not count. */
export function isSameKeyGroups(a: KeyGroups, b: KeyGroups): boolean {
  return keyGroupsId(a) === keyGroupsId(b);
}

/** A name that is equal for all spellings of the same key groups. */
export function keyGroupsId({ groups, threshold }: KeyGroups): string {
  const idsByGroup = groups.map((group) => [...new Set(group.map(masterKeyId))].sort().join());
  return [threshold, ...idsByGroup.sort()].join('\n');
}
