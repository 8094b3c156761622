import { existsSync, statSync } from 'node:fs';
import { basename, dirname, extname, join } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { isWithin } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { type SopsContext, shownPath } from '../context.js';
import { textSetting } from '../document/settings.js';
import { outlineSopsFile } from '../files/outline.js';
import { compileGoRegex } from '../go-regex.js';
import { keysInEnvironment } from '../keys/choose.js';
import type { KeyGroups } from '../keys/master-key.js';
import { spellRuleFor } from '../rules/add-to-config.js';
import { rulesOfRun } from '../rules/config-finder.js';
import { type CreationRule, creationRulesOf, pathForRules, patternMatches } from '../rules/creation-rules.js';
import { describeExtraAccess } from './compare.js';

/** Values on their way into a SOPS file. All paths are real ones. */
export interface ValueTransfer {
  /** The manifests that hold the values or refer to them, and the SOPS files that held them so far. */
  readonly from: readonly string[];
  readonly to: string;
  /** The file that has held the values encrypted in place, if it is encrypted. Its readers must not lose them. */
  readonly decryptedFile?: string;
}

/** What a rule's pattern is tied to, as far as one of its files shows. */
type RuleScope = 'any-file' | 'extension' | 'place';

/** A name that no rule is written for. */
const NEUTRAL_PATH = 'q/q';
/** Matches the end of a `path_regex` that asks for an extension, such as `\.ya?ml$`, with an `.enc` before it. */
const MANIFEST_ENDING = /(?:\\?\.enc)?\\?\.\(?(?:\?:)?(?:(?:ya?\??ml|json|env)\|?)+\)?\$?$/;
const NOBODY: KeyGroups = { groups: [[]], threshold: 1 };

/** Throws, with the rule to add, if the values would get a reader whom the place that they come from does not have. */
export function requireNoNewReaders({ from, to, decryptedFile }: ValueTransfer, context: SopsContext): void {
  const finder = rulesOfRun(context);
  const targetRule = finder.bindingRuleFor(to);
  let targetReaders: readonly KeyGroups[] | undefined = targetRule && [targetRule];
  for (const source of new Set(from)) {
    if (source === to) continue;
    const rule = finder.bindingRuleFor(source);
    const isBinding = rule && bindsStore(rule, source, targetRule, to);
    // A rule that was not meant for the store still counts where the source is encrypted, since it had those readers.
    const ownReaders = isBinding ? [] : readersOnDisk(source);
    const allowedSets = rule && (isBinding || ownReaders.length > 0) ? [rule] : ownReaders;
    for (const allowed of allowedSets) {
      targetReaders ??= readersOnDisk(to);
      const extra = targetReaders.map((readers) => describeExtraAccess(readers, allowed)).find(Boolean);
      if (!extra) continue;
      const configPath = targetRule?.config.path ?? rule?.config.path ?? join(context.cwd, '.sops.yaml');
      const [sourceName, targetName, configName] = [source, to, configPath].map((path) => shownPath(path, context));
      const cause = `the values of ${sourceName} would open ${extra} in ${targetName}`;
      const advised = readersToAdvise(allowed, readersOnDisk(source).length > 0, targetRule, to);
      const advice = advised
        ? `put this rule first in ${configName}, and run \`kubectl secretref keys sync\`: ${spellRuleFor({ path: configPath }, to, advised)}`
        : 'give those keys new values with `set --split`, or choose a store that has the same readers with --to';
      throw new SecretRefError('refused', `${cause}; ${advice}`);
    }
  }
  if (decryptedFile !== undefined) requireNoLostReaders(decryptedFile, to, context);
}

/** Throws if a key that opens the encrypted `source` would not open `to`. The reader who is lost is often the one who deploys. */
function requireNoLostReaders(source: string, to: string, context: SopsContext): void {
  const onDisk = readersOnDisk(source);
  if (onDisk.length === 0) return;
  const finder = rulesOfRun(context);
  const [rule, targetRule, [config]] = [finder.bindingRuleFor(source), finder.ruleFor(to), finder.configsFor(to)];
  const [sourceName, targetName] = [source, to].map((path) => shownPath(path, context));
  const [kept = config ? NOBODY : readersWithoutConfig(onDisk)] = targetRule ? [targetRule] : readersOnDisk(to);
  const losing = [rule ?? [], onDisk].flat().find((readers) => describeExtraAccess(readers, kept));
  if (!losing) return;

  const advise = (): string => {
    if (!config) return 'run `kubectl secretref init`, which writes a .sops.yaml for the keys that open the files here';
    if (rule && losing !== rule)
      return 'its rule does not name that key, so let it in with `kubectl secretref keys add`, or shut it out with `keys sync`';
    // A rule for a store that exists would open its other values too.
    if (existsSync(to)) return 'choose a new store with --to';
    const widened = rule && !targetRule && widenToStores(rule, to);
    if (widened) return `in ${shownPath(rule.config.path, context)}, change its rule's path_regex to '${widened}'`;
    const own = targetRule?.config ?? config;
    return `put this rule first in ${shownPath(own.path, context)}, and run \`kubectl secretref keys sync\`: ${spellRuleFor(own, to, losing)}`;
  };
  const lost =
    kept === NOBODY
      ? `has readers, and no rule names any for ${targetName}`
      : `opens ${describeExtraAccess(losing, kept)}, and ${targetName} would not`;
  throw new SecretRefError('refused', `${sourceName} ${lost}; ${advise()}`);
}

/** A new file is then for the keys that variables name, or for the user's age key. A source's only key is the user's. */
function readersWithoutConfig([source]: readonly KeyGroups[]): KeyGroups {
  const [given, had] = [keysInEnvironment({ recipients: [] }), source?.groups.flat() ?? []];
  const own = had.length === 1 ? had.filter(({ kind }) => kind === 'age') : [];
  return { groups: [given.length > 0 ? given : own], threshold: 1 };
}

/**
 * The rule's pattern, widened to the stores beside the manifests that it matches, so that one edit serves them all. It
 * is undefined where that could take a store away from a later rule.
 */
function widenToStores({ config, index, settings }: CreationRule, store: string): string | undefined {
  const [pattern = '', ...later] = [settings, ...creationRulesOf(config).slice(index + 1)].map(
    (each) => textSetting(each, 'path_regex') ?? '',
  );
  if (![pattern, ...later].every((each) => MANIFEST_ENDING.test(each)) || pattern.includes("'")) return undefined;
  const widened = `${pattern}|${pattern.replace(MANIFEST_ENDING, () => '\\.enc$')}`;
  return compileGoRegex(widened)?.(pathForRules(config, store)) ? widened : undefined;
}

/**
 * The readers for a new rule, which would come before the target's own. A manifest's rule says who may read its values
 * anywhere. Those of an encrypted source must not be carried into a place that has chosen others, as dev's into prod.
 */
function readersToAdvise(
  allowed: KeyGroups,
  isSourceEncrypted: boolean,
  targetRule: CreationRule | undefined,
  target: string,
): KeyGroups | undefined {
  if (!isSourceEncrypted || !targetRule) return allowed;
  const opensForOthers = describeExtraAccess(allowed, targetRule) !== undefined;
  return opensForOthers || scopeOf(targetRule, target) === 'place' ? undefined : allowed;
}

/** Says for whom the rule of a SOPS file lets it open, beyond what the rule of the other path allows. */
export function describeWiderRule(path: string, otherPath: string, context: SopsContext): string | undefined {
  if (path === otherPath) return undefined;
  const finder = rulesOfRun(context);
  const [rule, otherRule] = [finder.bindingRuleFor(path), finder.bindingRuleFor(otherPath)];
  return rule && otherRule && describeExtraAccess(rule, otherRule);
}

/**
 * Whether the rule that matches a plain manifest says who may read its values in a store too. It does unless it is
 * for every file, or the store's own rule was written more closely for that store.
 */
function bindsStore(rule: CreationRule, manifest: string, storeRule: CreationRule | undefined, store: string): boolean {
  const folder = dirname(rule.config.path);
  // A config speaks of its own folder, whatever its patterns are.
  if (!isWithin(folder, store)) return true;
  const scope = scopeOf(rule, manifest);
  if (scope === 'any-file') return false;
  if (!storeRule) return true;
  const hasOtherConfig = storeRule.config.path !== rule.config.path;
  if (hasOtherConfig && !isWithin(folder, storeRule.config.path)) return true;
  const storeScope = hasOtherConfig ? 'place' : scopeOf(storeRule, store);
  if (scope === 'extension') return storeScope === 'any-file';
  const liesInSamePlace = patternMatches(rule, pathForRules(rule.config, join(dirname(store), basename(manifest))));
  const comesFirst = hasOtherConfig || storeRule.index < rule.index;
  return !(storeScope === 'place' && liesInSamePlace && comesFirst);
}

function scopeOf(rule: CreationRule, file: string): RuleScope {
  if (patternMatches(rule, NEUTRAL_PATH)) return 'any-file';
  return patternMatches(rule, NEUTRAL_PATH + extname(file)) ? 'extension' : 'place';
}

/** A file that is plain or absent has none. */
function readersOnDisk(path: string): readonly KeyGroups[] {
  const content = statSync(path, { throwIfNoEntry: false })?.isFile()
    ? readRegularFile(path, LIMITS.inputBytes)
    : undefined;
  const outline = content && outlineSopsFile(path, content);
  return outline?.state === 'encrypted' ? outline.readers : [];
}
