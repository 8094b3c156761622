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
  keysMissingFrom,
  type MasterKey,
  printRecipient,
  spellRecipient,
} from '../keys/master-key.js';
import { parseRecipient } from '../keys/recipients.js';
import { createDataKey, severalKeyGroupsError } from '../keys/wrap-data-key.js';
import { describeExtraAccess } from '../readers/compare.js';
import { spellForRule, uneditableConfigError } from '../rules/add-to-config.js';
import { creationRulesOf, keyGroupsOfRule, type SopsConfig } from '../rules/creation-rules.js';
import type { NamedKey } from '../rules/key-names.js';
import { formatKey, isKeyName, keysCalled, namedKeysIn, withKeyName } from '../rules/key-names.js';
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

/**
 * Gives a key, or the key of a name, the files at these real paths, or with none the whole tree. A key that is in
 * already and gets a `name` keeps its places, so that naming the reader of one folder does not give it all the others.
 */
export async function planAddKey(
  tree: SopsTree,
  keyOrName: string,
  places: readonly string[],
  name?: string,
): Promise<AccessPlan> {
  const key = isKeyName(keyOrName) ? keyCalled(tree, keyOrName) : parseRecipient(keyOrName, 'KEY');
  if (!key) {
    throw new SecretRefError(
      'not-found',
      'KEY is no public key, and no name of one; `kubectl secretref keys list` shows the names',
    );
  }
  // A mistyped key must not get into `.sops.yaml`, even if there is no file to encrypt for it yet.
  await createDataKey({ groups: [[key]], threshold: 1 }, { context: tree.context });
  // Working out a public key loads a large library, and most runs do not need it.
  const findOwnRecipient = async (): Promise<string | undefined> => {
    const own = await findOwnAgeKey(tree.context);
    // Someone whose public key is hidden can start a config only by naming that key.
    return own && own.recipient === undefined && places.length === 0 ? spellForRule(key)[1] : own?.recipient;
  };
  const grant = new RuleGrant(tree, key, findOwnRecipient);
  // A config with a rule for this key's places alone would leave the rest of the tree without one.
  if (!tree.hasMainConfig) draftFirstConfig(tree, await findOwnRecipient());

  const isIn =
    tree.files.some(({ file }) => includesKey(recipientsOfFile(file), key)) ||
    tree.configs().some((config) => keyGroupsByRule(config).some((rule) => namesKey(rule, key)));
  const keepsPlaces = name !== undefined && places.length === 0 && isIn;
  // The files whose rule has the key are still due after a run that was killed.
  const files = new Set(
    tree.filesUnder(places).filter(({ path }) => !keepsPlaces || namesKey(tree.ruleFor(path), key)),
  );
  const others = tree.files.filter((file) => !files.has(file)).map(({ path }) => ({ path, rule: tree.ruleFor(path) }));
  for (const place of places.length > 0 || keepsPlaces ? places : [tree.root]) await grantPlace(grant, tree, place);
  if (name !== undefined) draftName(tree, key, name);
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

function namesKey(rule: KeyGroups | undefined, key: MasterKey): boolean {
  return includesKey(rule?.groups.flat() ?? [], key);
}

function draftName(tree: SopsTree, key: MasterKey, name: string): void {
  if (!isKeyName(name)) {
    throw new SecretRefError(
      'usage',
      '--name takes up to 64 ASCII letters, digits, - and _, and nothing that looks like a key',
    );
  }
  const [other] = keysMissingFrom([key], keysCalled(name, namedKeysOf(tree)));
  if (other) {
    throw new SecretRefError('conflict', `${name} is the name of ${printRecipient(other)}; choose another name`);
  }
  const naming = tree.configs().filter(({ text }) => namedKeysIn(text).some((named) => includesKey([key], named.key)));
  for (const config of naming.length > 0 ? naming : [tree.configAt(tree.mainConfigPath)]) {
    tree.draftConfig(withKeyName(config, key, name));
  }
}

/** The key that has this name in the tree's configs, spelled as `keys list` spells it. It throws if several have it. */
export function findKeyByName(tree: SopsTree, name: string): string | undefined {
  const key = keyCalled(tree, name);
  return key && spellRecipient(key);
}

function keyCalled(tree: SopsTree, name: string): MasterKey | undefined {
  const keys = keysCalled(name, namedKeysOf(tree));
  if (keys.length < 2) return keys[0];
  throw new SecretRefError(
    'conflict',
    `.sops.yaml gives the name ${name} to ${formatNames(keys.map(printRecipient))}; give the key itself`,
  );
}

function namedKeysOf(tree: SopsTree): NamedKey[] {
  return tree.configs().flatMap(({ text }) => namedKeysIn(text));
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
    throw new SecretRefError(
      'conflict',
      `${formatKey(spellRecipient(key), tree.keyNames())} is ${role} of ${place}; add another key first`,
    );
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

function filesOpenedBy(tree: SopsTree, recipient: string): SopsFileOnDisk[] {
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
