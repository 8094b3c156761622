import { dirname } from 'node:path';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { ValueMap } from '../../core/value.js';
import { toYaml } from '../../yaml/write.js';
import { quoteGoRegex } from '../go-regex.js';
import { includesKey, type KeyGroups, keyGroupsId, keyGroupsOf, spellRecipient } from '../keys/master-key.js';
import { parseRecipient } from '../keys/recipients.js';
import { createRule, exactPattern } from '../rules/add-to-config.js';
import { parseSopsConfig, pathForRules } from '../rules/creation-rules.js';
import type { SopsFileOnDisk, SopsTree } from './sops-tree.js';

const HEADING = "# These keys can open the project's secrets. The first rule that matches a file wins.\n";

/** A file whose documents have different readers, which no rule can say, has none. */
const NO_READERS: KeyGroups = { groups: [[]], threshold: 1 };

export interface FirstConfig {
  readonly text: string;
  /** How many files had no rule before. */
  readonly describedFiles: number;
  readonly readersOfNewFiles: readonly string[];
}

interface DescribedFile {
  readonly path: string;
  readonly readers: KeyGroups;
  readonly id: string;
}

/**
 * Drafts the main `.sops.yaml` of a tree that has none, so that each SOPS file without a rule gets one for the readers
 * that it has. The last rule is for new files: it names the keys that open all of those, or else `ownRecipient`.
 */
export function draftFirstConfig(tree: SopsTree, ownRecipient: string | undefined): FirstConfig {
  const path = tree.mainConfigPath;
  const files = tree.files.filter((file) => !tree.ruleFor(file.path)).map(describeFile);
  const fallback = readersOfNewFiles(files, ownRecipient);
  const fallbackId = keyGroupsId(fallback);
  const idsByFolder = new Map<string, Set<string>>();
  for (const file of files) {
    for (const folder of foldersBelow(tree.root, file.path))
      getOrCreate(idsByFolder, folder, () => new Set()).add(file.id);
  }

  const rules = new Map<string, ValueMap>();
  for (const file of files.filter(({ id }) => id !== fallbackId)) {
    const isAlike = (folder: string): boolean => file.readers !== NO_READERS && idsByFolder.get(folder)?.size === 1;
    const folder = foldersBelow(tree.root, file.path).find(isAlike);
    const pattern = folder ? `^${quoteGoRegex(pathForRules({ path }, folder))}/` : exactPattern({ path }, file.path);
    rules.set(pattern, createRule(pattern, file.readers));
  }
  const all = [...rules.values(), ...(fallback === NO_READERS ? [] : [createRule(undefined, fallback)])];
  const text = HEADING + (all.length > 0 ? toYaml(new Map([['creation_rules', all]])) : '');
  tree.draftConfig(parseSopsConfig(path, text));
  return { text, describedFiles: files.length, readersOfNewFiles: fallback.groups.flat().map(spellRecipient) };
}

function describeFile({ path, file }: SopsFileOnDisk): DescribedFile {
  const [first = NO_READERS, ...others] = file.parts.map(({ metadata }) => keyGroupsOf(metadata));
  const readers = others.every((other) => keyGroupsId(other) === keyGroupsId(first)) ? first : NO_READERS;
  return { path, readers, id: keyGroupsId(readers) };
}

function readersOfNewFiles(files: readonly DescribedFile[], ownRecipient: string | undefined): KeyGroups {
  const described = files.filter(({ readers }) => readers !== NO_READERS);
  const [first] = described;
  if (first && described.every(({ id }) => id === first.id)) return first.readers;
  // A key in one of several groups opens nothing by itself.
  const soleKeys = described.map(({ readers: { groups } }) => (groups.length === 1 ? groups.flat() : []));
  const common = (soleKeys[0] ?? []).filter((key) => soleKeys.every((keys) => includesKey(keys, key)));
  const keys = common.length === 0 && ownRecipient ? [parseRecipient(ownRecipient, 'your age key')] : common;
  return keys.length > 0 ? { groups: [keys], threshold: 1 } : NO_READERS;
}

/** The folders between the root and the file, the widest first. */
function foldersBelow(root: string, path: string): string[] {
  const folder = dirname(path);
  return folder === root || folder === path ? [] : [...foldersBelow(root, folder), folder];
}
