import { SecretRefError } from '../../core/errors.js';
import type { Value, ValueMap } from '../../core/value.js';
import type { MasterKey, MasterKeyKind } from './master-key.js';
import { spellRecipient } from './master-key.js';

/** How a key of each kind is written on a command line. A named group is a field of the key's entry. */
const SPELLINGS: Readonly<Record<MasterKeyKind, RegExp>> = {
  age: /^(?<recipient>age1[a-z0-9._+-]+|ssh-(?:ed25519|rsa) [A-Za-z0-9+/=]+(?: [^\r\n]*)?)$/,
  pgp: /^(?<fp>(?:0[xX])?(?:[\dA-Fa-f]{16}|[\dA-Fa-f]{40}|[\dA-Fa-f]{64})!?)$/,
  kms: /^(?<arn>arn:aws[\w-]*:kms:[a-z0-9-]+:\d+:(?:key|alias)\/[\w:/-]+)(?:\+(?<role>arn:aws[\w-]*:iam::\S+))?$/,
  gcp_kms: /^(?<resource_id>projects\/[\w.:-]+\/locations\/[\w-]+\/keyRings\/[\w-]+\/cryptoKeys\/[\w-]+)$/,
  hc_vault: /^(?<vault_address>https?:\/\/[^/\s@?#]+)\/v1\/(?<engine_path>[\w./-]+)\/keys\/(?<key_name>[\w.-]+)$/,
  azure_kv: /^(?<vault_url>https:\/\/[^/\s@?#]+)\/keys\/(?<name>[\w-]+)(?:\/(?<version>\w*))?$/,
  hckms: /^(?<key_id>[a-z0-9-]+:[\da-f-]{36})$/,
};

const EXPECTED: Readonly<Record<MasterKeyKind, string>> = {
  age: 'an age recipient (age1…) or SSH public key',
  pgp: 'a PGP fingerprint',
  kms: 'an AWS KMS key ARN',
  gcp_kms: 'a GCP KMS resource id',
  hc_vault: 'a Vault transit key URL',
  azure_kv: 'an Azure Key Vault key URL',
  hckms: 'a Huawei Cloud KMS REGION:KEY',
};

const ANY_KIND = `${EXPECTED.age}, ${EXPECTED.pgp}, or the ARN, id or URL of a key in a cloud's KMS or Vault`;

/** `source` says where the text came from. The text is never shown: it may be a private key given by mistake. */
export function parseRecipient(text: string, source: string, only?: MasterKeyKind): MasterKey {
  const kinds = only ? [only] : (Object.keys(SPELLINGS) as MasterKeyKind[]);
  for (const kind of kinds) {
    // gpg prints a fingerprint in groups of four digits.
    const spelling = kind === 'pgp' ? text.replaceAll(' ', '') : text.trim();
    const groups = SPELLINGS[kind].exec(spelling)?.groups;
    if (!groups) continue;
    const fields = Object.entries(groups).filter(([, value]) => value);
    return { kind, fields: new Map(fields) };
  }
  const problem = /AGE-SECRET-KEY-|PRIVATE KEY/i.test(text)
    ? 'a private key; give its public key, which `kubectl secretref keygen` prints'
    : `something other than ${only ? EXPECTED[only] : ANY_KIND}`;
  throw new SecretRefError('invalid-input', `${source} holds ${problem}`);
}

export function parseRecipients(list: string, source: string, only?: MasterKeyKind): MasterKey[] {
  const texts = list.split(/[,\n]/).filter((text) => text.trim() !== '');
  return texts.map((text) => parseRecipient(text, source, only));
}

/** Adds the settings that only AWS KMS keys have. */
export function withKmsSettings(key: MasterKey, settings: Readonly<Record<string, Value | undefined>>): MasterKey {
  if (key.kind !== 'kms') return key;
  const fields: ValueMap = new Map(key.fields);
  for (const [name, value] of Object.entries(settings)) {
    if (value instanceof Map && value.size > 0) fields.set(name, value);
    if (typeof value === 'string' && value !== '') fields.set(name, value);
  }
  return { kind: 'kms', fields };
}

/** A key that a user has typed, as `keys list` spells it. */
export function spellKey(text: string): string {
  return spellRecipient(parseRecipient(text, 'KEY'));
}
