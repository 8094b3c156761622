import { type ErrorCode, SecretRefError, toSafeError } from '../../core/errors.js';
import { type SopsContext, shownPath } from '../context.js';
import type { EncryptedOutline } from '../files/outline.js';
import { isSameKeyGroups, type KeyGroups, spellRecipient } from '../keys/master-key.js';
import { rulesOfRun } from '../rules/config-finder.js';
import type { CreationRule } from '../rules/creation-rules.js';
import { creationRulesOf, keyGroupsOfRule, parseSopsConfig } from '../rules/creation-rules.js';
import { describeExtraAccess } from './compare.js';

export interface RecipientFlaw {
  readonly kind: 'broken';
  readonly code: ErrorCode;
  readonly message: string;
}

/** Holds a file's readers against its rule, with no key. Without a rule, nothing says whom the file is meant for. */
export function findRecipientFlaws(path: string, { readers }: EncryptedOutline, context: SopsContext): RecipientFlaw[] {
  let rule: CreationRule | undefined;
  try {
    rule = rulesOfRun(context).bindingRuleFor(path);
  } catch (error) {
    const { code, message } = toSafeError(error, 'reading .sops.yaml');
    return [{ kind: 'broken', code, message }];
  }
  const differing = readers.find((part) => rule && !isSameKeyGroups(part, rule));
  if (!rule || !differing) return [];
  const [name, config] = [path, rule.config.path].map((each) => shownPath(each, context));
  const message = `${name} does not have the recipients that ${config} names: ${describeDifference(differing, rule)}; run \`kubectl secretref keys sync\``;
  return [{ kind: 'broken', code: 'conflict', message }];
}

function describeDifference(readers: KeyGroups, rule: KeyGroups): string {
  const [extra, missing] = [describeExtraAccess(readers, rule), describeExtraAccess(rule, readers)];
  const differences = [extra && `it also opens ${extra}`, missing && `it does not open ${missing}`];
  return differences.filter(Boolean).join(', and ') || 'it has other key groups';
}

/** The keys that the rules name for a path, whether there is a file or not. Throws if the rules cannot be read. */
export function readersByRule(path: string, context: SopsContext): string[] | undefined {
  return rulesOfRun(context).bindingRuleFor(path)?.groups.flat().map(spellRecipient);
}

/** Every key that a rule names in this text of a `.sops.yaml`. One that cannot be read names none. */
export function keysInRules(path: string, text: string): string[] {
  try {
    const config = parseSopsConfig(path, text);
    return creationRulesOf(config).flatMap(
      (rule) => keyGroupsOfRule(rule, config)?.groups.flat().map(spellRecipient) ?? [],
    );
  } catch (error) {
    if (error instanceof SecretRefError) return [];
    throw error;
  }
}
