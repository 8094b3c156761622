import type { KeyObject } from 'node:crypto';
import { SecretRefError } from '../../core/errors.js';
import type { ValueMap } from '../../core/value.js';
import { type KeyAccess, shownPath } from '../context.js';
import type { SopsMap } from '../document/types.js';
import { withNewCiphertext } from '../encryption/encrypt.js';
import { chooseKeyGroups, type EncryptionSettings, requestedKeys } from '../keys/choose.js';
import { type KeyGroups, keyGroupsOf, keysMissingFrom, type MasterKey } from '../keys/master-key.js';
import { openDataKey } from '../keys/open-data-key.js';
import { isOwnDataKey } from '../keys/own-data-key.js';
import { createDataKey, type NewDataKey, replaceDataKey, severalKeyGroupsError } from '../keys/wrap-data-key.js';
import { WrongKeyError } from '../keys/wrong-key.js';
import { SopsConfigFinder } from '../rules/config-finder.js';
import { describeExtraAccess } from './compare.js';

/*
 * Every value that goes into a SOPS file passes one of two functions here: `prepareWrite` for a file that has a data
 * key, and `prepareNewFile` for one that has none. Both settle who will be able to read the result, hold that against
 * the file's rule in `.sops.yaml`, and give a data key that nobody else can know.
 */

/** Decrypted documents, with the data key and the metadata that their ciphertext belongs to. */
export interface KeyedDocuments {
  readonly documents: readonly SopsMap[];
  readonly metadata: ValueMap;
  readonly dataKey: KeyObject;
}

/**
 * The gate before any change to the values of the file at `access.file`. It throws if someone could read the result
 * whom the file's rule does not name. Write with what it returns, and sign that: the metadata is a copy, and the data
 * key is a new one, with new ciphertext in the documents, unless the old one is known to these readers alone.
 */
export async function prepareWrite<File extends KeyedDocuments>(
  file: File,
  access: KeyAccess,
  encryption: EncryptionSettings = { recipients: [] },
): Promise<File> {
  const current = keyGroupsOf(file.metadata);
  const requested = requestedKeys(encryption);
  const readers = withKeys(current, requested);
  const isOwn = isOwnDataKey(file.dataKey, current, access.file);
  if (!isOwn) requireRuleForStrangers(current, requested, access);
  if (!standsInForRule(encryption)) {
    requireNamedReaders(current, access);
    if (readers !== current) requireNamedRecipients(readers, access);
  }
  if (isOwn && readers === current) return { ...file, metadata: new Map(file.metadata) };
  if (isOwn) return renewDataKey(file, readers, access);

  access.context.log(`SOPS: ${access.file ?? 'standard input'} gets a data key of its own`);
  return renewDataKey(file, readers, access).catch((error: unknown) => {
    if (!(error instanceof SecretRefError) || error.code !== 'denied' || access.file === undefined) throw error;
    throw new SecretRefError(
      error.code,
      `it needs a data key of its own first, but ${error.message}; or have someone who can encrypt for all its keys ` +
        `run \`kubectl secretref keys sync -f ${shownPath(access.file, access.context)}\``,
    );
  });
}

/** The gate for a new file. Unless it is `writeOnly`, it also throws if the user could not open the result. */
export async function prepareNewFile(access: KeyAccess, encryption: EncryptionSettings): Promise<NewDataKey> {
  const readers = await chooseKeyGroups(access.file, encryption, access.context);
  if (!standsInForRule(encryption)) requireNamedRecipients(readers, access);
  const created = await createDataKey(readers, access);
  if (encryption.writeOnly) return created;
  await openDataKey(created.metadata, access).catch((error: unknown) => {
    if (!(error instanceof WrongKeyError)) throw error;
    throw new SecretRefError(
      error.code,
      `not written, because you could not read it back (${error.reasons}); ` +
        `have your key added (\`kubectl secretref keygen\` prints it), or pass --write-only to set or sanitize --encrypt`,
    );
  });
  return created;
}

/** The same documents under a new data key for these readers. It asks no rule, and the MAC has yet to be replaced. */
async function renewDataKey<File extends KeyedDocuments>(
  file: File,
  readers: KeyGroups,
  access: KeyAccess,
): Promise<File> {
  const { dataKey, metadata } = await replaceDataKey(file.metadata, readers, access);
  return { ...file, dataKey, metadata, documents: file.documents.map((each) => withNewCiphertext(each, dataKey)) };
}

/** Throws if these readers could open `access.file` in a way that its rule does not allow. It needs no key. */
function requireNamedReaders(readers: KeyGroups, access: KeyAccess): void {
  const breach = describeBreach(readers, access);
  if (breach) throw new SecretRefError('conflict', `it opens ${breach}; run \`kubectl secretref keys sync\``);
}

/** Like `requireNamedReaders`, for readers that `--recipient` or a variable has asked for. */
function requireNamedRecipients(readers: KeyGroups, access: KeyAccess): void {
  const breach = describeBreach(readers, access);
  if (!breach) return;
  throw new SecretRefError(
    'conflict',
    `it would open ${breach}; name no recipient by flag or variable, and let a key in with \`kubectl secretref keys add\``,
  );
}

/** What comes from standard input has no place that a rule could be for. */
function describeBreach(readers: KeyGroups, { context, file }: KeyAccess): string | undefined {
  const rule = file === undefined ? undefined : new SopsConfigFinder(context.cwd).bindingRuleFor(file);
  const extra = rule && describeExtraAccess(readers, rule);
  return extra && `${extra}, which ${shownPath(rule.config.path, context)} does not allow there`;
}

/** A file that was moved or copied to where no rule applies has brought along the readers of another place. */
function requireRuleForStrangers(readers: KeyGroups, requested: readonly MasterKey[], access: KeyAccess): void {
  const { context, file } = access;
  // One of the keys is the user's, who has opened the file.
  if (file === undefined || keysMissingFrom(requested, readers.groups.flat()).length < 2) return;
  const finder = new SopsConfigFinder(context.cwd);
  const [config] = finder.bindingConfigsFor(file);
  if (!config || finder.bindingRuleFor(file)) return;
  throw new SecretRefError(
    'conflict',
    `several keys open it, and ${shownPath(config.path, context)} has no rule for it; ` +
      'add one that names who may read it, and run `kubectl secretref keys sync`',
  );
}

/** Only flux-repo's command gives a KMS context, if an empty one. That tool's flags know nothing of `.sops.yaml`. */
function standsInForRule({ recipients, kmsContext }: EncryptionSettings): boolean {
  return kmsContext !== undefined && recipients.length > 0;
}

function withKeys(current: KeyGroups, keys: readonly MasterKey[]): KeyGroups {
  const added = keysMissingFrom(current.groups.flat(), keys);
  if (added.length === 0) return current;
  if (current.groups.length > 1) throw severalKeyGroupsError('it');
  return { groups: [[...current.groups.flat(), ...added]], threshold: 1 };
}
