import { getOrCreate } from '../../core/util/get-or-create.js';
import { recipientsOfFile } from '../files/encrypted-file.js';
import { ownAgeRecipients } from '../key-services/age.js';
import { keysMissingFrom, type MasterKey, spellRecipient } from '../keys/master-key.js';
import { creationRulesOf, keyGroupsOfRule } from '../rules/creation-rules.js';
import type { SopsTree } from './sops-tree.js';

/** What one key can open. The lists hold real paths. */
export interface RecipientAccess {
  readonly recipient: string;
  /** Whether it is one of the user's age keys. */
  readonly isOwn: boolean;
  readonly files: string[];
  /** The files that it does not open, although `.sops.yaml` says that it should. */
  readonly missingFrom: string[];
  /** The entries of `files` whose rule in `.sops.yaml` does not name the recipient. */
  readonly notInRuleFor: string[];
}

/** Every key that a file at these real paths names, or with none, every key of any file or rule. It opens no file. */
export async function listAccess(tree: SopsTree, places: readonly string[]): Promise<RecipientAccess[]> {
  // A key command may ask for a passphrase, which is too much for a mark in a list.
  const own = process.env.SOPS_AGE_KEY_CMD ? [] : await ownAgeRecipients(tree.context);
  const byRecipient = new Map<string, RecipientAccess>();
  const accessOf = (key: MasterKey): RecipientAccess => {
    const recipient = spellRecipient(key);
    const isOwn = own.includes(recipient);
    return getOrCreate(byRecipient, recipient, () => ({
      recipient,
      isOwn,
      files: [],
      missingFrom: [],
      notInRuleFor: [],
    }));
  };

  for (const { path, file } of tree.filesUnder(places)) {
    const recipients = recipientsOfFile(file);
    const named = tree.ruleFor(path)?.groups.flat() ?? recipients;
    for (const key of recipients) accessOf(key).files.push(path);
    for (const key of keysMissingFrom(recipients, named)) accessOf(key).missingFrom.push(path);
    for (const key of keysMissingFrom(named, recipients)) accessOf(key).notInRuleFor.push(path);
  }
  for (const config of places.length === 0 ? tree.configs() : []) {
    const named = creationRulesOf(config).flatMap((rule) => keyGroupsOfRule(rule, config)?.groups.flat() ?? []);
    for (const key of named) accessOf(key);
  }
  return [...byRecipient.values()];
}
