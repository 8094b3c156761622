import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import type { OptionDefinitions, OptionValues } from '../../core/options/option.js';
import type { SanitizeRequest } from '../../functions/sanitize/options.js';
import { formatReference } from '../../reference/format.js';
import { requireArgument } from '../require-argument.js';

export const BACKEND_FLAGS = {
  b: { type: 'string', value: 'BACKEND', description: 'awssecrets (the default), awsssm, s3, vault or sops' },
  p: { type: 'string', value: 'PATH', description: "the document's path in the backend" },
  encrypt: { type: 'boolean', description: 'use no backend: encrypt the values where they stand, with SOPS' },
  allowMixed: { type: 'boolean', description: 'leave values that mix text and references' },
  awsRegion: { type: 'string', value: 'REGION', description: 'the AWS region' },
  awsProfile: { type: 'string', value: 'PROFILE', description: 'the AWS profile' },
  awsKmsKeyArn: { type: 'string', value: 'ARN,...', description: 'the KMS keys for sops and -encrypt' },
  awsKmsEncryptionContext: { type: 'string', value: 'KEY:VALUE,...', description: "the KMS keys' encryption context" },
  vaultAddress: { type: 'string', value: 'URL', description: "Vault's address (default VAULT_ADDR)" },
  vaultAuthMethod: { type: 'string', value: 'METHOD', description: 'token or approle' },
  vaultTokenEnv: { type: 'string', value: 'NAME', description: 'the variable with the token (default VAULT_TOKEN)' },
  vaultTokenFile: { type: 'string', value: 'FILE', description: 'the file with the token, under the home directory' },
  vaultApproleRoleId: { type: 'string', value: 'ID', description: 'the role id for approle' },
  vaultApproleSecretId: { type: 'string', value: 'ID', description: 'the secret id (safer: VAULT_SECRET_ID)' },
} as const satisfies OptionDefinitions;

type Flags = OptionValues<typeof BACKEND_FLAGS>;
type Params = Readonly<Record<string, string | undefined>>;

export function sanitizeOptions(flags: Flags): Omit<SanitizeRequest, 'fromInput'> {
  const { encrypt, allowMixed, awsKmsKeyArn, awsKmsEncryptionContext } = flags;
  const keys =
    encrypt || flags.b === 'sops'
      ? { recipient: awsKmsKeyArn ? [awsKmsKeyArn] : [], kmsContext: parseContext(awsKmsEncryptionContext) }
      : {};
  const route = encrypt ? { encrypt } : { to: destination(flags), overwrite: true, shared: true };
  return { ...keys, allowMixed, field: 'stringData', ...route };
}

function destination(flags: Flags): string {
  const scheme = flags.b === 'awss3' ? 's3' : (flags.b ?? 'awssecrets');
  const given = Object.entries(paramsFor(scheme, flags));
  const params = new Map(given.flatMap(([name, value]) => (value ? [[name, value] as const] : [])));
  return formatReference({ scheme, path: requireArgument(flags.p, '-p'), params });
}

function paramsFor(scheme: string, flags: Flags): Params {
  switch (scheme) {
    case 'awssecrets':
    case 'awsssm':
    case 's3':
      return { region: flags.awsRegion, profile: flags.awsProfile };
    case 'sops':
      // A key's ARN names its region.
      return { profile: flags.awsProfile };
    case 'vault':
      return {
        address: flags.vaultAddress,
        auth_method: flags.vaultAuthMethod,
        token_env: flags.vaultTokenEnv === 'VAULT_TOKEN' ? undefined : flags.vaultTokenEnv,
        token_file: flags.vaultTokenFile && underHome(flags.vaultTokenFile),
        role_id: flags.vaultApproleRoleId,
        secret_id: flags.vaultApproleSecretId,
      };
    default:
      throw new SecretRefError('usage', '-b must be awssecrets, awsssm, s3, vault or sops');
  }
}

/** flux-repo seeks even an absolute path under the home directory. */
function underHome(file: string): string {
  const path = join(homedir(), file);
  return isAbsolute(file) && !existsSync(path) ? file : path;
}

function parseContext(list: string | undefined): Record<string, string> {
  const pairs = (list ? list.split(',') : []).map((pair) => {
    const [key, value, more] = pair.split(':');
    if (key && value !== undefined && more === undefined) return [key, value];
    throw new SecretRefError('usage', '-aws-kms-encryption-context must have the form KEY:VALUE,KEY:VALUE');
  });
  return Object.fromEntries(pairs);
}
