import { createSecretKey, type KeyObject } from 'node:crypto';
import { combine } from 'shamir-secret-sharing';
import { SecretRefError, toSafeError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { ValueMap } from '../../core/value.js';
import { toJson } from '../../yaml/json.js';
import type { KeyAccess, SopsContext } from '../context.js';
import { sortSettings } from '../document/settings.js';
import { ownAgeRecipients, withOwnAgeKeysFirst } from '../key-services/age.js';
import { loadKeyService } from './key-service.js';
import { describeMasterKey, keyGroupsOf, type MasterKey, spellRecipient } from './master-key.js';
import { DATA_KEY_BYTES } from './own-data-key.js';
import { PerRunCache } from './per-run-cache.js';
import { type KeyFailure, wrongKeyError } from './wrong-key.js';

/** A Shamir share is one byte longer than its secret. */
const SHARE_BYTES = DATA_KEY_BYTES + 1;

const unwrapped = new PerRunCache<Uint8Array>();
/** The keys that have opened a file in a run. */
const usedKeys = new WeakMap<SopsContext, Set<string>>();

export interface UnlockedDataKey {
  readonly dataKey: KeyObject;
  /** The user's keys that gave it, one for each key group that was needed. */
  readonly openedBy: readonly MasterKey[];
}

/** The key that a file's values are encrypted with. */
export async function openDataKey(metadata: ValueMap, access: KeyAccess): Promise<KeyObject> {
  return (await unlockDataKey(metadata, access)).dataKey;
}

export async function unlockDataKey(metadata: ValueMap, access: KeyAccess): Promise<UnlockedDataKey> {
  const { groups, threshold } = keyGroupsOf(metadata);
  const hasShares = groups.length > 1;
  const secrets: Uint8Array[] = [];
  const openedBy: MasterKey[] = [];
  const failures: KeyFailure[] = [];
  for (const group of groups) {
    for (const key of inDecryptionOrder(await withOwnAgeKeysFirst(group, access.context))) {
      const outcome = await tryUnwrap(key, hasShares ? SHARE_BYTES : DATA_KEY_BYTES, access);
      if (outcome instanceof SecretRefError) {
        failures.push({ key, error: outcome });
        continue;
      }
      if (!hasShares) return { dataKey: createSecretKey(outcome), openedBy: [key] };
      secrets.push(outcome);
      openedBy.push(key);
      break;
    }
    if (secrets.length === threshold) return { dataKey: await combineShares(secrets), openedBy };
  }
  throw await wrongKeyError(failures, hasShares ? { opened: secrets.length, threshold } : undefined, access);
}

/**
 * Every data key that the user can get from the metadata. There are several where kustomize has merged the metadata
 * of files that were encrypted for different kinds of keys.
 */
export async function openEveryDataKey(metadata: ValueMap, access: KeyAccess): Promise<KeyObject[]> {
  const dataKeys: KeyObject[] = [];
  for (const key of keyGroupsOf(metadata).groups.flat()) {
    const outcome = await tryUnwrap(key, DATA_KEY_BYTES, access);
    if (!(outcome instanceof SecretRefError)) dataKeys.push(createSecretKey(outcome));
  }
  return dataKeys;
}

/** Whether the file lists a key that is known to be the user's, so that opening it asks no new service and brings no new prompt. */
export async function listsOwnKey(
  { recipients }: { readonly recipients: readonly string[] },
  context: SopsContext,
): Promise<boolean> {
  if (recipients.some((key) => usedKeys.get(context)?.has(key))) return true;
  const own = process.env.SOPS_AGE_KEY_CMD ? [] : await ownAgeRecipients(context).catch((): string[] => []);
  return recipients.some((key) => own.includes(key));
}

/** As in sops, the kinds that SOPS_DECRYPTION_ORDER lists come first. */
function inDecryptionOrder(group: readonly MasterKey[]): MasterKey[] {
  if (group.length === 1) return [...group];
  const preferred = (process.env.SOPS_DECRYPTION_ORDER ?? '').split(',');
  const rankOf = ({ kind }: MasterKey): number =>
    preferred.includes(kind) ? preferred.indexOf(kind) : preferred.length;
  return group.toSorted((a, b) => rankOf(a) - rankOf(b));
}

/** Returns the failure instead of throwing it, since the next key may work. */
async function tryUnwrap(key: MasterKey, size: number, access: KeyAccess): Promise<Uint8Array | SecretRefError> {
  try {
    const secret = await unwrapped.get(access.context, cacheKeyOf(key, access), () => unwrap(key, access));
    return secret.length === size ? secret : new SecretRefError('invalid-input', 'it does not hold a data key');
  } catch (thrown) {
    const error = toSafeError(thrown, 'using the key');
    if (error.code === 'interrupted') throw error;
    return error;
  }
}

async function unwrap(key: MasterKey, access: KeyAccess): Promise<Uint8Array> {
  const service = await loadKeyService(key.kind, access.context);
  const secret = await service.unwrap(key, access);
  getOrCreate(usedKeys, access.context, () => new Set()).add(spellRecipient(key));
  access.context.log(`SOPS: opened ${access.file ?? 'a data key'} with ${describeMasterKey(key)}`);
  return secret;
}

/** The fields are sorted, because kustomize reorders them. */
function cacheKeyOf({ kind, fields }: MasterKey, { aws }: KeyAccess): string {
  return `${kind} ${JSON.stringify(aws ?? {})} ${toJson(sortSettings(fields))}`;
}

async function combineShares(shares: readonly Uint8Array[]): Promise<KeyObject> {
  // The library refuses Buffers.
  const combined = await combine(shares.map((bytes) => Uint8Array.from(bytes))).catch(() => undefined);
  if (!combined) throw new SecretRefError('invalid-input', 'its key groups do not belong together');
  return createSecretKey(combined);
}
