import { statSync } from 'node:fs';
import { SecretRefError } from '../../core/errors.js';
import { formatNames } from '../../core/util/format-names.js';
import { shownPath } from '../context.js';
import { recipientsOfFile } from '../files/encrypted-file.js';
import { ownAgeRecipients } from '../key-services/age.js';
import { includesKey, isSameKeyGroups, type KeyGroups, keyGroupsOf, printRecipient } from '../keys/master-key.js';
import { parseRecipient } from '../keys/recipients.js';
import { createDataKey, severalKeyGroupsError } from '../keys/wrap-data-key.js';
import { uneditableConfigError } from '../rules/add-to-config.js';
import { creationRulesOf, keyGroupsOfRule, type SopsConfig } from '../rules/creation-rules.js';
import { withoutKey } from '../rules/remove-from-config.js';
import { RuleGrant } from './grant-in-rules.js';
import type { KeyGroupsChange } from './rekey-file.js';
import type { SopsFileOnDisk, SopsTree } from './sops-tree.js';

/** A change of who can open a tree's files. The changes to `.sops.yaml` are drafted in the tree. */
export interface AccessPlan {
  readonly tree: SopsTree;
  readonly files: readonly FileAccessChange[];
}

export interface FileAccessChange extends SopsFileOnDisk {
  readonly change: KeyGroupsChange;
}

/** Gives a key the files at these real paths, or with none the whole tree. */
export async function planAddKey(tree: SopsTree, recipient: string, places: readonly string[]): Promise<AccessPlan> {
  const key = parseRecipient(recipient, 'KEY');
  // A mistyped key must not get into `.sops.yaml`, even if there is no file to encrypt for it yet.
  await createDataKey({ groups: [[key]], threshold: 1 }, { context: tree.context });
  const [own] = await ownAgeRecipients(tree.context);
  const grant = new RuleGrant(tree, key, own ? [parseRecipient(own, 'your age key')] : []);

  const files = new Set(tree.filesUnder(places));
  const others = tree.files.filter((file) => !files.has(file)).map(({ path }) => ({ path, rule: tree.ruleFor(path) }));
  for (const place of places.length > 0 ? places : [tree.root]) grantPlace(grant, tree, place);
  for (const { path, rule } of others) {
    const now = tree.ruleFor(path);
    if (now && !(rule && isSameKeyGroups(rule, now))) throw uneditableConfigError(now.config);
  }

  return planFiles(tree, [...files], ({ path }) => (current) => {
    if (includesKey(current.groups.flat(), key)) return current;
    if (current.groups.length > 1) throw severalKeyGroupsError(path);
    return { groups: [[...current.groups.flat(), key]], threshold: 1 };
  });
}

function grantPlace(grant: RuleGrant, tree: SopsTree, place: string): void {
  const file = tree.files.find(({ path }) => path === place);

  if (place === tree.root) grant.grantEverywhere();
  else if (file) grant.grantFile(file);
  else if (statSync(place, { throwIfNoEntry: false })?.isDirectory()) grant.grantFolder(place);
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
  const listsKey = ({ file }: SopsFileOnDisk): boolean => includesKey(recipientsOfFile(file), key);
  const listing = tree.filesUnder(places).filter(listsKey);
  const left = tree.files.filter((file) => listsKey(file) && !listing.includes(file));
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

function keyGroupsByRule(config: SopsConfig): (KeyGroups | undefined)[] {
  return creationRulesOf(config).map((rule) => keyGroupsOfRule(rule, config));
}

/** Makes each file match its creation rule. One that has no rule stays as it is. */
export function planSyncKeys(tree: SopsTree, places: readonly string[]): AccessPlan {
  return planFiles(
    tree,
    tree.filesUnder(places),
    ({ path }) =>
      (current) =>
        tree.ruleFor(path) ?? current,
  );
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
