import { createSecretKey, type KeyObject } from 'node:crypto';
import { split } from 'shamir-secret-sharing';
import { SecretRefError } from '../../core/errors.js';
import { Literal, type ValueMap } from '../../core/value.js';
import type { KeyAccess } from '../context.js';
import { listSetting, mapListSetting, sortSettings, toPrintable } from '../document/settings.js';
import { loadKeyService } from './key-service.js';
import { type KeyGroups, keyGroupsOf, keysMissingFrom, MASTER_KEY_KINDS, type MasterKey } from './master-key.js';
import { generateDataKey } from './own-data-key.js';

/** The fields of the metadata that hold wrapped data keys. */
const KEY_FIELDS: readonly string[] = [...MASTER_KEY_KINDS, 'key_groups', 'shamir_threshold'];

export interface NewDataKey {
  readonly dataKey: KeyObject;
  /** Metadata that lists the data key, wrapped for every master key. */
  readonly metadata: ValueMap;
}

/** Makes a data key for `access.file` and these readers. It does not ask whether `.sops.yaml` names them. */
export async function createDataKey(readers: KeyGroups, access: KeyAccess): Promise<NewDataKey> {
  const { groups, threshold } = readers;
  const secret = generateDataKey(readers, access.file);
  const dataKey = createSecretKey(secret);
  if (groups.length === 1) return { dataKey, metadata: await wrapForEach(groups.flat(), secret, access) };
  const shares = await split(secret, groups.length, threshold);
  const wrappedGroups = await Promise.all(
    shares.map((share, index) => wrapForEach(groups[index] ?? [], share, access)),
  );
  const metadata: ValueMap = new Map();
  metadata.set('shamir_threshold', new Literal('number', String(threshold)));
  metadata.set('key_groups', wrappedGroups);
  return { dataKey, metadata };
}

/** A new data key for an existing file. The metadata keeps its settings, and its MAC has yet to be replaced. */
export async function replaceDataKey(old: ValueMap, keyGroups: KeyGroups, access: KeyAccess): Promise<NewDataKey> {
  requireKnownKinds(old);
  const { dataKey, metadata } = await createDataKey(keyGroups, access);
  for (const [name, value] of old) {
    if (!KEY_FIELDS.includes(name)) metadata.set(name, value);
  }
  return { dataKey, metadata };
}

/** A new data key cannot be wrapped for a kind of key that a later sops has added, so its owner would be locked out. */
function requireKnownKinds(metadata: ValueMap): void {
  for (const lists of [metadata, ...mapListSetting(metadata, 'key_groups')]) {
    const unknown = [...lists.keys()].find((name) => !KEY_FIELDS.includes(name) && listSetting(lists, name).length > 0);
    if (unknown === undefined) continue;
    const cause = `it needs a new data key, which cannot be encrypted for its ${toPrintable(unknown)} keys`;
    throw new SecretRefError('invalid-input', `${cause}; change it with sops itself`);
  }
}

export function missingMasterKeys(metadata: ValueMap, wanted: readonly MasterKey[]): MasterKey[] {
  return keysMissingFrom(keyGroupsOf(metadata).groups.flat(), wanted);
}

export function severalKeyGroupsError(subject: string): SecretRefError {
  const advice = 'add the key to a group in .sops.yaml and run `kubectl secretref keys sync`';
  return new SecretRefError('usage', `${subject} has key groups, and only you know which one to join; ${advice}`);
}

/** The lists of entries, by kind, in which each of the keys wraps the secret. */
async function wrapForEach(keys: readonly MasterKey[], secret: Uint8Array, access: KeyAccess): Promise<ValueMap> {
  const wrap = async (key: MasterKey): Promise<MasterKey> =>
    (await loadKeyService(key.kind, access.context)).wrap(key, secret, access);
  const lists: ValueMap = new Map();
  for (const { kind, fields } of await Promise.all(keys.map(wrap))) {
    lists.set(kind, [...listSetting(lists, kind), sortSettings(fields)]);
  }
  return lists;
}
