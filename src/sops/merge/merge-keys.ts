import type { KeyObject } from 'node:crypto';
import { SecretRefError } from '../../core/errors.js';
import type { ValueMap } from '../../core/value.js';
import { type KeyAccess, shownPath } from '../context.js';
import { includesKey, isSameKeyGroups, type KeyGroups, keysMissingFrom, type MasterKey } from '../keys/master-key.js';
import { isOwnDataKey } from '../keys/own-data-key.js';
import { replaceDataKey } from '../keys/wrap-data-key.js';
import { describeExtraAccess } from '../readers/compare.js';
import { SopsConfigFinder } from '../rules/config-finder.js';
import { type CreationRule, parseSopsConfig } from '../rules/creation-rules.js';
import type { FileVersion } from './open-versions.js';

/** The versions of a file. A side that deleted it counts as the base, since it changed no key. */
export interface KeyVersions {
  readonly base: FileVersion | undefined;
  readonly ours: FileVersion;
  readonly theirs: FileVersion;
}

/** Gives the text that each `.sops.yaml` will have after the merge, by absolute path, where the disk has another. */
export type PendingRules = () => Promise<ReadonlyMap<string, string>>;

/**
 * Who may open the result. A reader that either side added is in, and one that either side removed is out. So is one
 * that only one side has, if the merged rule does not name it: it has never read the other side's values.
 */
export async function mergeReaders(
  versions: KeyVersions,
  pendingRules: PendingRules,
  access: KeyAccess,
): Promise<KeyGroups> {
  const merged = mergeKeyGroups(versions);
  const keys = merged.groups.flat();
  const isOnBothSides = (key: MasterKey): boolean =>
    includesKey(keysOf(versions.ours), key) && includesKey(keysOf(versions.theirs), key);
  const breachOf = (rule: CreationRule | undefined): string | undefined => rule && describeExtraAccess(merged, rule);
  // Asking for the pending rules takes several starts of git, and in most merges no value gains a reader.
  if (keys.every(isOnBothSides) && !breachOf(ruleOf(access, new Map()))) return merged;

  const rule = ruleOf(access, await pendingRules());
  const breach = breachOf(rule);
  if (!rule || !breach) return merged;
  const unnamed = keysMissingFrom(rule.groups.flat(), keys);
  const named = keysMissingFrom(unnamed, keys);
  if (merged.groups.length === 1 && rule.groups.length === 1 && named.length > 0 && !unnamed.some(isOnBothSides)) {
    return { groups: [named], threshold: 1 };
  }
  throw new SecretRefError(
    'conflict',
    `it opens ${breach}, which ${shownPath(rule.config.path, access.context)} does not allow; ` +
      `run \`git checkout --ours\` on it, then \`kubectl secretref keys sync -f ${shownPath(access.file ?? '', access.context)}\` and \`kubectl secretref merge\``,
  );
}

function ruleOf({ context, file }: KeyAccess, pending: ReadonlyMap<string, string>): CreationRule | undefined {
  const drafts = [...pending].map(([path, text]) => parseSopsConfig(path, text));
  return file === undefined ? undefined : new SopsConfigFinder(context.cwd, drafts).bindingRuleFor(file);
}

function mergeKeyGroups({ base, ours, theirs }: KeyVersions): KeyGroups {
  if (isSameKeyGroups(ours.keyGroups, theirs.keyGroups)) return ours.keyGroups;
  if (base && isSameKeyGroups(base.keyGroups, ours.keyGroups)) return theirs.keyGroups;
  if (base && isSameKeyGroups(base.keyGroups, theirs.keyGroups)) return ours.keyGroups;
  if (ours.keyGroups.groups.length > 1 || theirs.keyGroups.groups.length > 1) {
    const advice = 'make them the same on both branches with `kubectl secretref keys sync`, and merge again';
    throw new SecretRefError('conflict', `both sides changed its key groups; ${advice}`);
  }

  const removed = [ours, theirs].flatMap((side) => keysMissingFrom(keysOf(side), base ? keysOf(base) : []));
  const keys = keysMissingFrom(removed, [...keysOf(ours), ...keysOf(theirs)]);
  if (keys.length > 0) return { groups: [keys], threshold: 1 };
  throw new SecretRefError(
    'conflict',
    'between them the two sides removed every recipient; add one on a branch, and merge again',
  );
}

/**
 * The data key and metadata of the result. Whoever knows one side's data key may never have been a reader of the other
 * side's values. So a key stays only if both sides have it, and it was made for this path and just these readers.
 */
export async function chooseDataKey(
  { base, ours, theirs }: KeyVersions,
  readers: KeyGroups,
  access: KeyAccess,
): Promise<{ readonly dataKey: KeyObject; readonly metadata: ValueMap }> {
  const { dataKey, metadata } = ours;
  const withThisKey = [ours, theirs, base].filter((version) => version && sharesDataKey(version, ours));
  const isKnownToReadersAlone =
    dataKey !== undefined &&
    sharesDataKey(ours, theirs) &&
    withThisKey.every((version) => version && isSameKeyGroups(version.keyGroups, readers)) &&
    isOwnDataKey(dataKey, readers, access.file);
  return isKnownToReadersAlone ? { dataKey, metadata: new Map(metadata) } : replaceDataKey(metadata, readers, access);
}

export function sharesDataKey(a: Pick<FileVersion, 'dataKey'>, b: Pick<FileVersion, 'dataKey'>): boolean {
  return a.dataKey !== undefined && b.dataKey !== undefined && a.dataKey.equals(b.dataKey);
}

export function keysOf({ keyGroups }: Pick<FileVersion, 'keyGroups'>): MasterKey[] {
  return keyGroups.groups.flat();
}
