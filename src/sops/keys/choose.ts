import { readdirSync } from 'node:fs';
import { dirname, extname, join } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { readRegularFile } from '../../system/read-file.js';
import { RootFinder } from '../../system/roots.js';
import { type SopsContext, shownPath } from '../context.js';
import { parseEncryptedFile, recipientsOfFile } from '../files/encrypted-file.js';
import { ownAgeRecipient } from '../key-services/age.js';
import { spellRuleFor } from '../rules/add-to-config.js';
import { SopsConfigFinder } from '../rules/config-finder.js';
import type { SopsConfig } from '../rules/creation-rules.js';
import {
  type KeyGroups,
  keyField,
  keysMissingFrom,
  type MasterKey,
  type MasterKeyKind,
  masterKeyId,
  printRecipient,
} from './master-key.js';
import { PerRunCache } from './per-run-cache.js';
import { parseRecipient, parseRecipients, withKmsSettings } from './recipients.js';

/* This warning catches a recipient who was given one file with `--recipient`, and would not get the next. */

/** The search is only for a warning, so in a large tree it gives up early. */
const MAX_NAMES_SEARCHED = 2000;

const searches = new PerRunCache<void>();

/** What a command was told about the keys to encrypt for. */
export interface EncryptionSettings {
  /** Public keys or key ids, such as `age1…` or a KMS ARN. */
  readonly recipients: readonly string[];
  readonly kmsContext?: Readonly<Record<string, string>>;
  /** Whether a new file may be encrypted for keys that the user does not have. */
  readonly writeOnly?: boolean;
}

const RECIPIENT_VARIABLES: Readonly<Record<string, MasterKeyKind>> = {
  SOPS_AGE_RECIPIENTS: 'age',
  SOPS_PGP_FP: 'pgp',
  SOPS_KMS_ARN: 'kms',
  SOPS_GCP_KMS_IDS: 'gcp_kms',
  SOPS_AZURE_KEYVAULT_URLS: 'azure_kv',
  SOPS_VAULT_URIS: 'hc_vault',
  SOPS_HUAWEICLOUD_KMS_IDS: 'hckms',
};

/** Decides who can read a new file. As in sops, flags win over variables, and variables over `.sops.yaml`. */
export async function chooseKeyGroups(
  file: string | undefined,
  encryption: EncryptionSettings,
  context: SopsContext,
): Promise<KeyGroups> {
  const given = encryption.recipients.length > 0 ? requestedKeys(encryption) : keysInEnvironment(encryption);
  if (given.length > 0) return { groups: [given], threshold: 1 };

  const finder = new SopsConfigFinder(context.cwd);
  const rule = finder.ruleFor(file);
  for (const path of finder.passedOver(file, rule?.config)) {
    const message = describePassedOver(path, rule?.config, context);
    // The rule that would be used may name readers whom the nearer file was written to keep out.
    if (rule) throw new SecretRefError('refused', message);
    context.warn(message);
  }
  if (!rule) return { groups: [[await fallBackToOwnKey(file, finder, context)]], threshold: 1 };
  context.log(`SOPS: the recipients of ${file ?? 'standard input'} come from ${rule.config.path}`);
  return { groups: rule.groups.map((group) => completeKeys(group, encryption)), threshold: rule.threshold };
}

function describePassedOver(path: string, used: SopsConfig | undefined, context: SopsContext): string {
  const shown = shownPath(path, context);
  if (!used || path.endsWith('.yml')) return `${shown} is passed over, as it is by sops; rename it to .sops.yaml`;
  return (
    `${shown} is passed over, because ${shownPath(used.path, context)} is nearer to the working directory; ` +
    'run the command from its folder, or name it in SOPS_CONFIG'
  );
}

/** Only a tree without any `.sops.yaml` gets this, since a config shows that others are meant to read too. */
async function fallBackToOwnKey(
  file: string | undefined,
  finder: SopsConfigFinder,
  context: SopsContext,
): Promise<MasterKey> {
  const [config] = finder.configsFor(file);
  const own = await ownAgeRecipient(context);
  const key = own === undefined ? undefined : parseRecipient(own, 'your age key');
  if (config) {
    // A rule that was written for manifests is the likeliest to have been meant for their store.
    const manifestRule = file && finder.ruleFor(`${file.slice(0, file.length - extname(file).length)}.yaml`);
    const readers = manifestRule || (key && { groups: [[key]], threshold: 1 });
    const subject = file === undefined ? 'standard input' : shownPath(file, context);
    throw new SecretRefError(
      'refused',
      `${shownPath(config.path, context)} has no creation rule with keys for ${subject}; ` +
        `add one that names who may read it${readers ? `, such as: ${spellRuleFor(config, file, readers)}` : ''}`,
    );
  }
  if (!key) {
    throw new SecretRefError(
      'denied',
      'there is no key to encrypt for; make one with `kubectl secretref keygen`, or pass --recipient',
    );
  }
  await warnOfRecipientsLeftOut(file, key, context);
  return key;
}

/** The keys that `--recipient` names. */
export function requestedKeys(encryption: EncryptionSettings): MasterKey[] {
  const keys = encryption.recipients.flatMap((list) => parseRecipients(list, '--recipient'));
  if (keys.length === 0 && encryption.recipients.length > 0) throw new SecretRefError('usage', '--recipient is empty');
  return completeKeys(keys, encryption);
}

/** The keys that sops' variables name for a new file. */
export function keysInEnvironment(encryption: EncryptionSettings): MasterKey[] {
  const keys = Object.entries(RECIPIENT_VARIABLES).flatMap(([name, kind]) =>
    parseRecipients(process.env[name] ?? '', name, kind),
  );
  return completeKeys(keys, encryption);
}

/** Gives KMS keys the run's encryption context, unless they have their own, and drops repeated keys. */
function completeKeys(keys: readonly MasterKey[], { kmsContext = {} }: EncryptionSettings): MasterKey[] {
  const context = new Map(Object.entries(kmsContext));
  const distinct = new Map<string, MasterKey>();
  for (const key of keys) {
    // One KMS key may be listed several times, for different roles or profiles.
    const name = [masterKeyId(key), keyField(key, 'role'), keyField(key, 'aws_profile')].join();
    distinct.set(name, key.fields.has('context') ? key : withKmsSettings(key, { context }));
  }
  return [...distinct.values()];
}

/** Warns once if a new file is for `own` alone while another SOPS file of the repository has more recipients. */
function warnOfRecipientsLeftOut(file: string | undefined, own: MasterKey, context: SopsContext): Promise<void> {
  return searches.get(context, '', async () => {
    const root = new RootFinder().rootOf(file === undefined ? context.cwd : dirname(file)) ?? context.cwd;
    for (const other of filesWithExtension(root, ['.enc', extname(file ?? 'secret.yaml')])) {
      const [leftOut] = keysMissingFrom([own], readRecipients(other));
      if (!leftOut) continue;
      const recipient = printRecipient(leftOut);
      const subject = file === undefined ? 'the output' : shownPath(file, context);
      context.warn(
        `${subject} is encrypted for your key alone, but ${shownPath(other, context)} is for ${recipient} too; ` +
          `to let that key open every file, run \`kubectl secretref keys add '${recipient}'\``,
      );
      return;
    }
  });
}

/** Lists the files nearest to the root first. */
function* filesWithExtension(root: string, extensions: readonly string[]): Generator<string> {
  const folders = [root];
  let namesSeen = 0;
  for (const folder of folders) {
    for (const entry of orEmpty(() => readdirSync(folder, { withFileTypes: true }))) {
      if (++namesSeen > MAX_NAMES_SEARCHED) return;
      if (entry.name.startsWith('.') || entry.name === 'node_modules') continue;
      if (entry.isDirectory()) folders.push(join(folder, entry.name));
      else if (entry.isFile() && extensions.includes(extname(entry.name))) yield join(folder, entry.name);
    }
  }
}

function readRecipients(path: string): MasterKey[] {
  return orEmpty(() => {
    const content = readRegularFile(path, LIMITS.documentBytes);
    const file = content && parseEncryptedFile(path, content);
    return file ? recipientsOfFile(file) : [];
  });
}

/** A folder or file that cannot be read is no concern of this run. */
function orEmpty<Item>(read: () => Item[]): Item[] {
  try {
    return read();
  } catch {
    return [];
  }
}
