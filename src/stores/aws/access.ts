import { SecretRefError } from '../../core/errors.js';
import { isArn } from '../../reference/parse.js';
import type { Params } from '../../reference/reference.js';
import type { EntryLocator } from '../store.js';

/** Where to call AWS, and as whom. What is absent comes from the environment. */
export interface AwsAccess {
  readonly region?: string;
  readonly profile?: string;
  readonly roleArn?: string;
  /** What the role's trust policy asks for. No store declares `external_id`, so only `readFrom` can pass it. */
  readonly externalId?: string;
}

/**
 * A region or a profile chooses among what the operator has set up. A role can be in anybody's account, or have more
 * rights than the operator meant to use, so it needs a policy rule.
 */
export const AWS_ACCESS_PARAMS = { region: 'open', profile: 'open', role_arn: 'role' } as const;

/** These choose the account, so a reference without them would read another account than the one written to. */
export const AWS_ACCOUNT_PARAMS = ['profile', 'role_arn'];

const PROFILE_NAME = /^[\p{L}\p{N}_@+.%:/=, -]{1,256}$/u;
const ROLE_ARN = /^arn:aws[a-z-]*:iam::\d{12}:role\/[!-~]{1,600}$/;

/** `resource` is a name or an ARN. An ARN supplies the region. */
export function parseAwsAccess(params: Params, resource?: string): AwsAccess {
  return validateAwsAccess({
    region: params.get('region') ?? regionOfArn(resource),
    profile: params.get('profile'),
    roleArn: params.get('role_arn'),
    externalId: params.get('external_id'),
  });
}

/** Text that is equal for entries that one call can read together. */
export function awsAccessKey({ path, params }: EntryLocator): string {
  return JSON.stringify(parseAwsAccess(params, path));
}

export function regionOfArn(resource: string | undefined): string | undefined {
  if (!resource || !isArn(resource)) return undefined;
  return resource.split(':')[3] || undefined;
}

export function validateAwsAccess(access: AwsAccess): AwsAccess {
  const { region, profile, roleArn } = access;
  if (region && !isHostLabel(region)) throw invalidRegionError();
  if (profile && !PROFILE_NAME.test(profile)) throw invalidReferenceError('profile must be the name of an AWS profile');
  if (roleArn && !ROLE_ARN.test(roleArn)) {
    throw invalidReferenceError('role_arn must have the form arn:aws:iam::ACCOUNT:role/NAME');
  }
  return access;
}

export function isHostLabel(text: string): boolean {
  return /^[A-Za-z0-9][A-Za-z0-9-]{0,62}$/.test(text);
}

/** This is stricter than a host label: under other labels of amazonaws.com, such as `s3`, anybody can own a host. */
export function isAwsRegion(text: string): boolean {
  return /^[a-z]{2,4}(?:-[a-z]+){1,2}-\d{1,2}$/.test(text);
}

/** Whether text could be the id, alias or ARN of a KMS key. */
export function isKmsKeyId(text: string): boolean {
  return /^[\w:/-]{1,2048}$/.test(text);
}

export function invalidRegionError(): SecretRefError {
  return invalidReferenceError('the region must be the name of an AWS region, such as eu-west-1');
}

export function invalidReferenceError(message: string): SecretRefError {
  return new SecretRefError('invalid-reference', message);
}
