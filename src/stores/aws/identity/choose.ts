import { StoreWideError } from '../../../core/errors.js';
import { readFirstVariable } from '../../../system/environment.js';
import type { AwsCredentials, AwsIdentity } from '../client.js';
import type { AwsConfigFiles, AwsProfile } from '../config-files.js';
import type { AwsSettings } from '../settings.js';
import { CONTAINER_ROLE, INSTANCE_ROLE, profileSignIn } from './providers.js';
import { assumedRole, webIdentity } from './sts.js';

/** The settings of which any one makes a profile an identity, and not only a region or an endpoint. */
const IDENTITY_SETTING =
  /^(?:aws_access_key_id|role_arn|web_identity_token_file|sso_account_id|sso_role_name|login_session|credential_process)$/;

/**
 * Chooses an identity in the order of the AWS CLI. The one difference is that the CLI lets web identity in the
 * environment beat the profile that AWS_PROFILE names; here the profile wins, and `warn` is told.
 */
export function chooseIdentity(settings: AwsSettings, warn: (message: string) => void): AwsIdentity {
  const { files, profile, profileChoice } = settings;
  if (profileChoice === 'explicit') return findInProfile(files, profile) ?? findContainerRole() ?? INSTANCE_ROLE;
  if (process.env.AWS_ACCESS_KEY_ID) return environmentKeys();

  const { AWS_WEB_IDENTITY_TOKEN_FILE: tokenFile, AWS_ROLE_ARN, AWS_ROLE_SESSION_NAME } = process.env;
  if (tokenFile && !assumesRole(profile)) {
    if (profileChoice === 'default' || !namesIdentity(profile)) {
      const roleArn = AWS_ROLE_ARN || profile.settings.role_arn;
      if (!roleArn) throw new StoreWideError('denied', 'AWS_WEB_IDENTITY_TOKEN_FILE needs AWS_ROLE_ARN');
      return webIdentity(roleArn, tokenFile, AWS_ROLE_SESSION_NAME || profile.settings.role_session_name);
    }
    warn(`using the AWS profile ${profile.name}, where the AWS CLI would use AWS_WEB_IDENTITY_TOKEN_FILE; unset one`);
  }
  // Only the Go SDK knows the spelling AWS_ACCESS_KEY, so it cannot come before what the AWS CLI would use.
  const identity = findInProfile(files, profile) ?? findContainerRole();
  return identity ?? (process.env.AWS_ACCESS_KEY ? environmentKeys() : INSTANCE_ROLE);
}

export function namesIdentity({ settings }: AwsProfile): boolean {
  return Object.keys(settings).some((name) => IDENTITY_SETTING.test(name));
}

function environmentKeys(): AwsIdentity {
  const accessKeyId = readFirstVariable('AWS_ACCESS_KEY_ID', 'AWS_ACCESS_KEY')?.value;
  const secretAccessKey = readFirstVariable('AWS_SECRET_ACCESS_KEY', 'AWS_SECRET_KEY')?.value;
  const sessionToken = readFirstVariable('AWS_SESSION_TOKEN', 'AWS_SECURITY_TOKEN')?.value;
  if (accessKeyId && secretAccessKey) return keysIn('the environment', { accessKeyId, secretAccessKey, sessionToken });
  const problem = 'AWS keys in the environment need both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY';
  throw new StoreWideError('denied', problem);
}

function profileKeys(profile: AwsProfile): AwsIdentity {
  const { aws_access_key_id: accessKeyId, aws_secret_access_key: secretAccessKey } = profile.settings;
  if (!accessKeyId || !secretAccessKey) throw brokenProfileError(profile, 'has a key id without aws_secret_access_key');
  const sessionToken = profile.settings.aws_session_token ?? profile.settings.aws_security_token;
  return keysIn(`the profile ${profile.name}`, { accessKeyId, secretAccessKey, sessionToken });
}

function keysIn(origin: string, credentials: AwsCredentials): AwsIdentity {
  return { description: `the keys in ${origin}`, fetch: async () => credentials };
}

function findContainerRole(): AwsIdentity | undefined {
  const endpoint = readFirstVariable('AWS_CONTAINER_CREDENTIALS_RELATIVE_URI', 'AWS_CONTAINER_CREDENTIALS_FULL_URI');
  return endpoint && CONTAINER_ROLE;
}

function assumesRole({ settings }: AwsProfile): boolean {
  return Boolean(settings.role_arn) && !settings.web_identity_token_file;
}

/** `dependents` are the profiles that have led here through `source_profile`. */
function findInProfile(
  files: AwsConfigFiles,
  profile: AwsProfile,
  dependents: AwsProfile[] = [],
): AwsIdentity | undefined {
  const { role_arn = '', mfa_serial, aws_access_key_id } = profile.settings;
  // Keys end a chain, which lets a profile be its own source.
  if (!assumesRole(profile) || (dependents.length > 0 && aws_access_key_id)) return findOwnCredentials(profile);
  if (mfa_serial) {
    throw brokenProfileError(profile, "needs an MFA code, which is not asked for; export the session's keys");
  }
  return assumedRole(role_arn, profile.settings, findCaller(files, profile, dependents));
}

/** Finds what a profile has by itself, leaving aside any role that it assumes with another identity. */
function findOwnCredentials(profile: AwsProfile): AwsIdentity | undefined {
  const { settings } = profile;
  if (settings.web_identity_token_file) {
    if (!settings.role_arn) throw brokenProfileError(profile, 'needs role_arn');
    return webIdentity(settings.role_arn, settings.web_identity_token_file, settings.role_session_name);
  }
  if (settings.sso_account_id || settings.sso_role_name) return profileSignIn(profile, 'fromSSO');
  if (profile.hasKeysInCredentialsFile) return profileKeys(profile);
  if (settings.login_session) return profileSignIn(profile, 'fromLoginCredentials');
  if (settings.credential_process) return profileSignIn(profile, 'fromProcess');
  return settings.aws_access_key_id ? profileKeys(profile) : undefined;
}

function findCaller(files: AwsConfigFiles, profile: AwsProfile, dependents: AwsProfile[]): AwsIdentity {
  const { source_profile: sourceName, credential_source: namedSource } = profile.settings;
  if (Boolean(sourceName) === Boolean(namedSource)) {
    throw brokenProfileError(profile, 'needs either source_profile or credential_source');
  }
  if (!sourceName) return parseNamedSource(profile, namedSource?.toLowerCase());

  const source = files.profiles.get(sourceName);
  if (!source) throw brokenProfileError(profile, `has the source_profile ${sourceName}, which does not exist`);
  if (dependents.includes(source)) throw brokenProfileError(profile, 'is in a circle of source_profile settings');
  const caller = findInProfile(files, source, [...dependents, profile]);
  if (!caller) throw brokenProfileError(profile, `has the source_profile ${sourceName}, which has no credentials`);
  return caller;
}

function parseNamedSource(profile: AwsProfile, name: string | undefined): AwsIdentity {
  if (name === 'environment') return environmentKeys();
  if (name === 'ecscontainer') return CONTAINER_ROLE;
  if (name === 'ec2instancemetadata') return INSTANCE_ROLE;
  throw brokenProfileError(profile, 'needs Environment, EcsContainer or Ec2InstanceMetadata as credential_source');
}

function brokenProfileError({ name }: AwsProfile, fault: string): StoreWideError {
  return new StoreWideError('denied', `the AWS profile ${name} ${fault}`);
}
