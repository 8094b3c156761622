import { statSync } from 'node:fs';
import { SecretRefError } from '../../core/errors.js';
import { formatNames } from '../../core/util/format-names.js';
import { shownPath } from '../context.js';
import { type EncryptedPart, recipientsOfFile } from '../files/encrypted-file.js';
import { findOwnAgeKey } from '../key-services/age.js';
import {
  includesKey,
  isSameKeyGroups,
  type KeyGroups,
  keyGroupsOf,
  type MasterKey,
  printRecipient,
} from '../keys/master-key.js';
import { parseRecipient } from '../keys/recipients.js';
import { createDataKey, severalKeyGroupsError } from '../keys/wrap-data-key.js';
import { describeExtraAccess } from '../readers/compare.js';
import { uneditableConfigError } from '../rules/add-to-config.js';
import { creationRulesOf, keyGroupsOfRule, type SopsConfig } from '../rules/creation-rules.js';
import { withoutKey } from '../rules/remove-from-config.js';
import { draftFirstConfig } from './first-config.js';
import { RuleGrant } from './grant-in-rules.js';
import type { KeyGroupsChange } from './rekey-file.js';
import { findDataKeysToRenew } from './shared-data-keys.js';
import type { SopsFileOnDisk, SopsTree } from './sops-tree.js';

/** A change of who can open a tree's files. The changes to `.sops.yaml` are drafted in the tree. */
export interface AccessPlan {
  readonly tree: SopsTree;
  readonly files: readonly FileAccessChange[];
}

export interface FileAccessChange extends SopsFileOnDisk {
  readonly change: KeyGroupsChange;
  /** The parts that need a new data key even if their readers stay, each with the keys that can know the old one. */
  readonly renewed?: ReadonlyMap<EncryptedPart, readonly MasterKey[]>;
}

/** Gives a key the files at these real paths, or with none the whole tree. */
export async function planAddKey(tree: SopsTree, recipient: string, places: readonly string[]): Promise<AccessPlan> {
  const key = parseRecipient(recipient, 'KEY');
  // A mistyped key must not get into `.sops.yaml`, even if there is no file to encrypt for it yet.
  await createDataKey({ groups: [[key]], threshold: 1 }, { context: tree.context });
  // Working out a public key loads a large library, and most runs do not need it.
  const findOwnRecipient = async (): Promise<string | undefined> => {
    const own = await findOwnAgeKey(tree.context);
    // Someone whose public key is hidden can start a config only by naming that key.
    return own && own.recipient === undefined && places.length === 0 ? recipient : own?.recipient;
  };
  const grant = new RuleGrant(tree, key, findOwnRecipient);
  // A config with a rule for this key's places alone would leave the rest of the tree without one.
  if (!tree.hasMainConfig) draftFirstConfig(tree, await findOwnRecipient());

  const files = new Set(tree.filesUnder(places));
  const others = tree.files.filter((file) => !files.has(file)).map(({ path }) => ({ path, rule: tree.ruleFor(path) }));
  for (const place of places.length > 0 ? places : [tree.root]) await grantPlace(grant, tree, place);
  for (const { path, rule } of others) {
    const now = tree.ruleFor(path);
    if (now && !(rule && isSameKeyGroups(rule, now))) throw uneditableConfigError(now.config);
  }

  return planFiles(tree, [...files], ({ path }) => (current) => {
    if (includesKey(current.groups.flat(), key)) return current;
    if (current.groups.length > 1) throw severalKeyGroupsError(path);
    const extra = describeExtraAccess(current, tree.ruleFor(path) ?? current);
    if (extra) {
      const cause = `${shownPath(path, tree.context)} opens ${extra}, which .sops.yaml does not allow there`;
      throw new SecretRefError('conflict', `${cause}; run \`kubectl secretref keys sync\` first`);
    }
    return { groups: [[...current.groups.flat(), key]], threshold: 1 };
  });
}

async function grantPlace(grant: RuleGrant, tree: SopsTree, place: string): Promise<void> {
  const file = tree.files.find(({ path }) => path === place);

  if (place === tree.root) await grant.grantEverywhere();
  else if (file) grant.grantFile(file);
  else if (statSync(place, { throwIfNoEntry: false })?.isDirectory()) await grant.grantFolder(place);
  else throw new SecretRefError('not-found', `${place} is not encrypted with SOPS; name its store, or a folder`);
}

/** Takes a key out of every rule, and out of the files at these real paths, or with none out of all. */
export function planRemoveKey(tree: SopsTree, recipient: string, places: readonly string[]): AccessPlan {
  const key = parseRecipient(recipient, 'KEY');
  const without = (keyGroups: KeyGroups, place: string): KeyGroups => {
    const groups = keyGroups.groups.map((group) => group.filter((member) => !includesKey([key], member)));
    if (groups.every((group) => group.length > 0)) return { ...keyGroups, groups };
    const role = groups.length > 1 ? 'the last key of a key group' : 'the last recipient';
    throw new SecretRefError('conflict', `${printRecipient(key)} is ${role} of ${place}; add another key first`);
  };

  for (const config of tree.configs()) {
    const expected = keyGroupsByRule(config).map(
      (rule, index) => rule && without(rule, `rule ${index + 1} of ${config.path}`),
    );
    const edited = withoutKey(config, key);
    const actual = keyGroupsByRule(edited);
    const isAsExpected = expected.every((rule, index) => {
      const now = actual[index];
      return rule && now ? isSameKeyGroups(rule, now) : rule === now;
    });
    if (!isAsExpected) throw uneditableConfigError(config);
    tree.draftConfig(edited);
  }
  const opened = filesOpenedBy(tree, recipient);
  const named = new Set(tree.filesUnder(places));
  const listing = opened.filter((file) => named.has(file));
  const left = opened.filter((file) => !named.has(file));
  if (left.length > 0) {
    const names = formatNames(left.map(({ path }) => shownPath(path, tree.context)));
    tree.context.warn(
      `the key leaves every rule, and still opens ${names}; remove it there too, or to let it keep a folder run \`keys add\` for that one`,
    );
  }
  return planFiles(
    tree,
    listing,
    ({ path }) =>
      (current) =>
        without(current, path),
  );
}

export function filesOpenedBy(tree: SopsTree, recipient: string): SopsFileOnDisk[] {
  const key = parseRecipient(recipient, 'KEY');
  return tree.files.filter(({ file }) => includesKey(recipientsOfFile(file), key));
}

function keyGroupsByRule(config: SopsConfig): (KeyGroups | undefined)[] {
  return creationRulesOf(config).map((rule) => keyGroupsOfRule(rule, config));
}

/**
 * Makes each file match its creation rule, and gives each that shares a data key one of its own. A file that has no rule
 * keeps its readers. One that is itself among the places also loses a data key that was not made for it.
 */
export async function planSyncKeys(tree: SopsTree, places: readonly string[]): Promise<AccessPlan> {
  const files = tree.filesUnder(places);
  const renewals = await findDataKeysToRenew(tree, files, places);
  const changes = files.map((file): FileAccessChange => {
    const change: KeyGroupsChange = (current) => tree.ruleFor(file.path) ?? current;
    return { ...file, change, renewed: renewals.get(file.path) };
  });
  return { tree, files: changes.filter((change) => change.renewed || changesAnyPart(change)) };
}

function planFiles(
  tree: SopsTree,
  files: readonly SopsFileOnDisk[],
  changeFor: (file: SopsFileOnDisk) => KeyGroupsChange,
): AccessPlan {
  const changes = files.map((file) => ({ ...file, change: changeFor(file) }));
  return { tree, files: changes.filter(changesAnyPart) };
}

function changesAnyPart({ file, change }: FileAccessChange): boolean {
  const keyGroupsByPart = file.parts.map(({ metadata }) => keyGroupsOf(metadata));
  return keyGroupsByPart.some((current) => !isSameKeyGroups(current, change(current)));
}
