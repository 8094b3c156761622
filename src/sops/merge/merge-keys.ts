import type { KeyObject } from 'node:crypto';
import { SecretRefError } from '../../core/errors.js';
import type { ValueMap } from '../../core/value.js';
import type { KeyAccess } from '../context.js';
import {
  includesKey,
  isSameKeyGroups,
  type KeyGroups,
  keysMissingFrom,
  type MasterKey,
  spellRecipient,
} from '../keys/master-key.js';
import { addMasterKeys, addWrappedKeys, replaceDataKey } from '../keys/wrap-data-key.js';
import type { FileVersion } from './open-versions.js';

/** The versions of a file. A side that deleted it counts as the base, since it changed no key. */
export interface KeyVersions {
  readonly base: FileVersion | undefined;
  readonly ours: FileVersion;
  readonly theirs: FileVersion;
}

/** Tells whether a recipient was ever taken out of the project. It is asked only where there is no base to tell. */
export type RemovalHistory = (recipient: string) => Promise<boolean>;

/** Who may open the result: a recipient that either side added is in, and one that either side removed is out. */
export async function mergeKeyGroups(
  { base, ours, theirs }: KeyVersions,
  wasRemoved: RemovalHistory,
): Promise<KeyGroups> {
  if (isSameKeyGroups(ours.keyGroups, theirs.keyGroups)) return ours.keyGroups;
  if (base && isSameKeyGroups(base.keyGroups, ours.keyGroups)) return theirs.keyGroups;
  if (base && isSameKeyGroups(base.keyGroups, theirs.keyGroups)) return ours.keyGroups;
  if (ours.keyGroups.groups.length > 1 || theirs.keyGroups.groups.length > 1) {
    const advice = 'make them the same on both branches with `kubectl secretref keys sync`, and merge again';
    throw new SecretRefError('conflict', `both sides changed its key groups; ${advice}`);
  }

  const keys: MasterKey[] = [];
  for (const key of keysMissingFrom([], [...keysOf(ours), ...keysOf(theirs)])) {
    const isOnBothSides = includesKey(keysOf(ours), key) && includesKey(keysOf(theirs), key);
    const isRemoved = async (): Promise<boolean> =>
      base ? includesKey(keysOf(base), key) : wasRemoved(spellRecipient(key));
    if (isOnBothSides || !(await isRemoved())) keys.push(key);
  }
  if (keys.length > 0) return { groups: [keys], threshold: 1 };
  throw new SecretRefError(
    'conflict',
    'between them the two sides removed every recipient; add one on a branch, and merge again',
  );
}

/** The data key and metadata of the result. A side's data key is kept only if nobody who is now out can know it. */
export async function chooseDataKey(
  versions: KeyVersions,
  wanted: KeyGroups,
  access: KeyAccess,
): Promise<{ readonly dataKey: KeyObject; readonly metadata: ValueMap }> {
  const { ours, theirs } = versions;
  for (const [side, other] of [
    [ours, theirs],
    [theirs, ours],
  ] as const) {
    const { dataKey } = side;
    if (!dataKey || !canKeepDataKey(side, other, versions.base, wanted)) continue;
    const missing = keysMissingFrom(keysOf(side), wanted.groups.flat());
    if (missing.length === 0) return { dataKey, metadata: new Map(side.metadata) };
    // Entries that wrap this very key are copied, which needs no access to a new recipient's service.
    const canCopy = sharesDataKey(side, other) && other.keyGroups.groups.length === 1;
    const metadata = canCopy
      ? addWrappedKeys(side.metadata, missing)
      : await addMasterKeys(side.metadata, missing, dataKey, access);
    return { dataKey, metadata };
  }
  return replaceDataKey(ours.metadata, wanted, access);
}

function canKeepDataKey(
  side: FileVersion,
  other: FileVersion,
  base: FileVersion | undefined,
  wanted: KeyGroups,
): boolean {
  // The other side may have replaced the old key to shut out someone whom it had first let in, and who shows nowhere.
  if (base && sharesDataKey(side, base) && !sharesDataKey(side, other)) return false;
  const hasShares = side.keyGroups.groups.length > 1 || wanted.groups.length > 1;
  if (hasShares && !isSameKeyGroups(side.keyGroups, wanted)) return false;
  const versionsWithKey = [side, other, base]
    .filter((version) => version !== undefined)
    .filter((version) => sharesDataKey(side, version));
  return keysMissingFrom(wanted.groups.flat(), versionsWithKey.flatMap(keysOf)).length === 0;
}

export function sharesDataKey(a: Pick<FileVersion, 'dataKey'>, b: Pick<FileVersion, 'dataKey'>): boolean {
  return a.dataKey !== undefined && b.dataKey !== undefined && a.dataKey.equals(b.dataKey);
}

export function keysOf({ keyGroups }: Pick<FileVersion, 'keyGroups'>): MasterKey[] {
  return keyGroups.groups.flat();
}
