import { dirname, join } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { isSameValue, type ValueMap } from '../../core/value.js';
import { isWithin } from '../../system/paths.js';
import { textSetting } from '../document/settings.js';
import { recipientsOfFile } from '../files/encrypted-file.js';
import { compileGoRegex, quoteGoRegex } from '../go-regex.js';
import { includesKey, type KeyGroups, keysMissingFrom, type MasterKey } from '../keys/master-key.js';
import { parseRecipient } from '../keys/recipients.js';
import { createRule, exactPattern, uneditableConfigError, withKeyInRule, withRuleAt } from '../rules/add-to-config.js';
import {
  type CreationRule,
  creationRulesOf,
  keyGroupsOfRule,
  pathForRules,
  type SopsConfig,
} from '../rules/creation-rules.js';
import { isConfinedTo, narrowPattern } from '../rules/narrow-pattern.js';
import type { SopsFileOnDisk, SopsTree } from './sops-tree.js';

/** A folder that has no SOPS file yet gets the rules that files with these names would. */
const LIKELY_NAMES = ['secrets.enc', 'secret.yaml'];

/** Drafts the changes to `.sops.yaml` that give a key the files of one place, and those made there later. */
export class RuleGrant {
  constructor(
    private readonly tree: SopsTree,
    private readonly key: MasterKey,
    /** A new rule needs somebody besides the new key, even where there is no file to take recipients from. */
    private readonly findOwnRecipient: () => Promise<string | undefined>,
  ) {}

  async grantEverywhere(): Promise<void> {
    const { tree } = this;
    const unruled = tree.files.filter(({ path }) => !tree.ruleFor(path));
    let hasRules = false;
    for (const { path } of tree.configs()) {
      for (const index of creationRulesOf(tree.configAt(path)).keys()) {
        const config = tree.configAt(path);
        const keyGroups = keyGroupsOfRule(creationRulesOf(config)[index] ?? new Map(), config);
        hasRules ||= keyGroups !== undefined && path === tree.mainConfigPath;
        if (keyGroups && !this.isNamedIn(keyGroups)) tree.draftConfig(withKeyInRule(config, index, this.key));
      }
    }
    if (!hasRules) await this.appendRule(undefined, unruled);
    this.coverOneByOne(tree.files, unruled);
  }

  grantFile(file: SopsFileOnDisk): void {
    this.coverOneByOne([file], this.tree.ruleFor(file.path) ? [] : [file]);
  }

  async grantFolder(folder: string): Promise<void> {
    const { tree } = this;
    const files = tree.files.filter(({ path }) => isWithin(folder, path));
    const paths = files.length > 0 ? files.map(({ path }) => path) : LIKELY_NAMES.map((name) => join(folder, name));
    const unruled = files.filter(({ path }) => !tree.ruleFor(path));
    for (const path of paths) {
      const rule = tree.ruleFor(path);
      if (rule && !this.isNamedIn(rule)) this.narrowRule(rule, folder, path);
    }
    if (unruled.length > 0 || paths.every((path) => !tree.ruleFor(path))) {
      const prefix = `${pathForRules(tree.configAt(tree.mainConfigPath), folder)}/`;
      await this.appendRule(`^${quoteGoRegex(prefix)}`, unruled);
    }
    this.coverOneByOne(files, unruled);
  }

  /** Gives the key to the part of a rule that lies in the folder, if a pattern for that part matches `path`. */
  private narrowRule(rule: CreationRule, folder: string, path: string): void {
    const { config } = rule;
    const pattern = patternOf(rule);
    const prefix = isWithin(folder, dirname(config.path)) ? '' : `${pathForRules(config, folder)}/`;
    const narrowed = isConfinedTo(pattern, prefix)
      ? pattern
      : narrowPattern(pattern, prefix).find((candidate) => compileGoRegex(candidate)?.(pathForRules(config, path)));
    if (narrowed !== undefined) this.grantPattern(rule, narrowed);
  }

  /** The rule itself gets the key if it has just this pattern and shares no list. Else a copy above it does. */
  private grantPattern(rule: CreationRule, pattern: string): void {
    const { config, index } = rule;
    const edited = pattern === patternOf(rule) ? withKeyInRule(config, index, this.key) : undefined;
    if (edited && changesOnlyRule(config, edited, index)) {
      this.tree.draftConfig(edited);
      return;
    }
    const copy: ValueMap = new Map([['path_regex', pattern]]);
    for (const [name, value] of creationRulesOf(config)[index] ?? []) {
      if (name !== 'path_regex') copy.set(name, value);
    }
    this.tree.draftConfig(withKeyInRule(withRuleAt(config, index, copy), index, this.key));
  }

  /** Adds a last rule, for the new key and those who can open all of the files. */
  private async appendRule(pattern: string | undefined, files: readonly SopsFileOnDisk[]): Promise<void> {
    const recipientsByFile = files.map(({ file }) => recipientsOfFile(file));
    const common = (recipientsByFile[0] ?? []).filter((key) =>
      recipientsByFile.every((keys) => includesKey(keys, key)),
    );
    const own = common.length > 0 ? undefined : await this.findOwnRecipient();
    const keys = own === undefined ? common : [parseRecipient(own, 'your age key')];
    if (keys.length === 0) {
      throw new SecretRefError(
        'denied',
        'a new rule needs a key of your own too; make one with `kubectl secretref keygen`',
      );
    }
    this.insertRule(Number.POSITIVE_INFINITY, pattern, keys);
  }

  /** Gives a rule of its own to each file that the wider rules have missed, or would take a recipient from. */
  private coverOneByOne(files: readonly SopsFileOnDisk[], formerlyUnruled: readonly SopsFileOnDisk[]): void {
    const { tree } = this;
    for (const onDisk of files) {
      const { path, file } = onDisk;
      const rule = tree.ruleFor(path);
      const recipients = recipientsOfFile(file);
      const leavesOut =
        rule && formerlyUnruled.includes(onDisk) && keysMissingFrom(rule.groups.flat(), recipients).length > 0;
      if (!rule || leavesOut) this.insertRule(0, exactPattern(tree.configAt(tree.mainConfigPath), path), recipients);
      else if (!this.isNamedIn(rule)) this.grantPattern(rule, exactPattern(rule.config, path));

      const result = tree.ruleFor(path);
      if (!result || !this.isNamedIn(result))
        throw uneditableConfigError(result?.config ?? { path: tree.mainConfigPath });
    }
  }

  private insertRule(index: number, pattern: string | undefined, others: readonly MasterKey[]): void {
    const rule = createRule(pattern, { groups: [keysMissingFrom([], [...others, this.key])], threshold: 1 });
    this.tree.draftConfig(withRuleAt(this.tree.configAt(this.tree.mainConfigPath), index, rule));
  }

  private isNamedIn({ groups }: KeyGroups): boolean {
    return includesKey(groups.flat(), this.key);
  }
}

function patternOf({ settings }: CreationRule): string {
  return textSetting(settings, 'path_regex') ?? '';
}

function changesOnlyRule(before: SopsConfig, after: SopsConfig, index: number): boolean {
  const otherRules = (config: SopsConfig): ValueMap[] => creationRulesOf(config).toSpliced(index, 1);
  return isSameValue(otherRules(before), otherRules(after));
}
