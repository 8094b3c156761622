import { SecretRefError } from '../../core/errors.js';
import type { ValueMap } from '../../core/value.js';
import { textSetting, toPrintable } from '../document/settings.js';
import type { SopsMap } from '../document/types.js';
import { unencryptedPaths } from '../document/values.js';
import { compileGoRegex } from '../go-regex.js';

/** The settings of the metadata that say which values are encrypted. A file has at most one. */
const SELECTION_RULES = [
  'unencrypted_suffix',
  'encrypted_suffix',
  'unencrypted_regex',
  'encrypted_regex',
  'unencrypted_comment_regex',
  'encrypted_comment_regex',
] as const;

/** With no rule at all, sops leaves keys that end in `_unencrypted` in clear. This pattern matches nothing. */
const MATCHES_NO_KEY = 'a^';

/** Tells whether the value at a path of map keys is to be encrypted. */
export type SelectionTest = (path: readonly string[]) => boolean;

/** Changes the metadata's rule so that every value is encrypted. */
export function selectEverything(metadata: ValueMap): void {
  for (const rule of SELECTION_RULES) {
    if (rule !== 'unencrypted_regex') metadata.delete(rule);
  }
  metadata.delete('mac_only_encrypted');
  metadata.set('unencrypted_regex', MATCHES_NO_KEY);
}

export function selectsEverything(metadata: ValueMap): boolean {
  return textSetting(metadata, 'unencrypted_regex') === MATCHES_NO_KEY;
}

export function selectionRuleOf(metadata: ValueMap): { readonly rule: string; readonly pattern: string } {
  const rule = SELECTION_RULES.find((name) => textSetting(metadata, name)) ?? 'unencrypted_suffix';
  return { rule, pattern: textSetting(metadata, rule) ?? '_unencrypted' };
}

/** The test of the metadata's rule. It is undefined for a rule that goes by comments, or whose pattern is invalid. */
export function selectionTestOf(metadata: ValueMap): SelectionTest | undefined {
  const { rule, pattern } = selectionRuleOf(metadata);
  if (rule.includes('comment')) return undefined;
  const matchesKey = rule.endsWith('suffix') ? (key: string) => key.endsWith(pattern) : compileGoRegex(pattern);
  if (!matchesKey) return undefined;
  const matchMeansEncrypted = rule.startsWith('encrypted');
  return (path) => path.some(matchesKey) === matchMeansEncrypted;
}

/**
 * Throws if a value is in clear, or did not decrypt, where the file's own rule wants it encrypted. The rule is not
 * authenticated, so this only catches mistakes; a rule that cannot be followed here leaves the judgement to the MAC.
 */
export function requireSelectedEncrypted(documents: readonly SopsMap[], metadata: ValueMap): void {
  const paths = unencryptedPaths(documents);
  if (paths.length === 0) return;
  const isSelected = selectionTestOf(metadata);
  const exposed = isSelected && paths.find(isSelected);
  if (exposed) throw undecryptableValueError(exposed);
}

export function undecryptableValueError(path: readonly string[]): SecretRefError {
  return new SecretRefError(
    'invalid-input',
    `the value at ${toPrintable(path.join('/'))} does not decrypt: it was changed, added or moved without sops; ` +
      'restore it from version control',
  );
}
