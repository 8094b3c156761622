import { readFileSync } from 'node:fs';
import { describeCause, StoreWideError } from '../../core/errors.js';
import { readFirstVariable } from '../../system/environment.js';
import { parseHttpUrl } from '../http/urls.js';
import { isHostLabel } from './access.js';
import type { AwsConfigFiles, AwsProfile } from './config-files.js';

const EMPTY_DEFAULT_PROFILE: AwsProfile = { name: 'default', settings: {}, hasKeysInCredentialsFile: false };

/**
 * How the profile in use came to be chosen. An `explicit` one is like the AWS CLI's `--profile`, and beats credentials
 * in the environment. A `variable` one was named by AWS_PROFILE.
 */
export type ProfileChoice = 'explicit' | 'variable' | 'default';

/** What the environment and the shared config files say for one profile. */
export interface AwsSettings {
  readonly files: AwsConfigFiles;
  readonly profile: AwsProfile;
  readonly profileChoice: ProfileChoice;
  /** The profile that a reference asked for, if it does not exist and nothing stands in for it. These are then the settings without it. */
  readonly missingProfile?: string;
  readonly region?: string;
  readonly ca?: Buffer;
  readonly useFipsEndpoint: boolean;
  readonly useDualstackEndpoint: boolean;
}

/** `requestedProfile` is a reference's `profile` parameter. */
export function resolveAwsSettings(files: AwsConfigFiles, requestedProfile: string | undefined): AwsSettings {
  const requested = requestedProfile ? files.profiles.get(requestedProfile) : undefined;
  const { profile, profileChoice } = requested
    ? { profile: requested, profileChoice: 'explicit' as const }
    : chooseAmbientProfile(files);
  const { env } = process;
  const region = env.AWS_REGION || env.AWS_DEFAULT_REGION || profile.settings.region;
  if (region && !isHostLabel(region)) {
    throw new StoreWideError('usage', 'AWS_REGION, or the region of the AWS profile, is not the name of a region');
  }
  return {
    files,
    profile,
    profileChoice,
    missingProfile: requested || isStoodInFor(requestedProfile) ? undefined : requestedProfile,
    region,
    ca: readCaBundle(env.AWS_CA_BUNDLE || profile.settings.ca_bundle),
    useFipsEndpoint: isSwitchedOn(profile, 'use_fips_endpoint'),
    useDualstackEndpoint: isSwitchedOn(profile, 'use_dualstack_endpoint'),
  };
}

/** The endpoint that replaces AWS's own for a service such as `secrets_manager`, if there is one. */
export function findCustomEndpoint({ files, profile }: AwsSettings, serviceId: string): URL | undefined {
  if (isSwitchedOn(profile, 'ignore_configured_endpoint_urls')) return undefined;
  const services = files.services.get(profile.settings.services ?? '');
  const variable = readFirstVariable(`AWS_ENDPOINT_URL_${serviceId.toUpperCase()}`, 'AWS_ENDPOINT_URL');
  const address = variable?.value ?? services?.[`${serviceId}.endpoint_url`] ?? profile.settings.endpoint_url;
  if (!address) return undefined;
  const url = parseHttpUrl(address);
  if (url) return url;
  throw new StoreWideError(
    'usage',
    "the AWS endpoint (AWS_ENDPOINT_URL, AWS_ENDPOINT_URL_SERVICE or a profile's endpoint_url) must be an http:// or https:// address",
  );
}

function chooseAmbientProfile({ profiles }: AwsConfigFiles): Pick<AwsSettings, 'profile' | 'profileChoice'> {
  const variable = readFirstVariable('AWS_PROFILE', 'AWS_DEFAULT_PROFILE');
  if (!variable) return { profile: profiles.get('default') ?? EMPTY_DEFAULT_PROFILE, profileChoice: 'default' };
  // Naming the default profile is no misspelling, even where there are no files.
  const profile = profiles.get(variable.value) ?? (variable.value === 'default' ? EMPTY_DEFAULT_PROFILE : undefined);
  if (!profile) {
    const problem = `there is no AWS profile ${variable.value}, which ${variable.name} names`;
    throw new StoreWideError('denied', `${problem}; \`aws configure list-profiles\` shows those that exist`);
  }
  return { profile, profileChoice: process.env.FORCE_AWS_PROFILE === 'true' ? 'explicit' : 'variable' };
}

/** Whether the operator has said that the default credentials are this profile's, as on a CI runner without profiles. */
function isStoodInFor(profile: string | undefined): boolean {
  return (process.env.SECRETREF_AWS_PROFILES ?? '').split(',').some((name) => name.trim() === profile);
}

/** Reads a boolean setting, whose variable is its name in capitals after `AWS_`. */
function isSwitchedOn({ settings }: AwsProfile, name: string): boolean {
  const value = process.env[`AWS_${name.toUpperCase()}`] || settings[name];
  return value?.toLowerCase() === 'true';
}

function readCaBundle(path: string | undefined): Buffer | undefined {
  try {
    return path ? readFileSync(path) : undefined;
  } catch (error) {
    throw new StoreWideError('usage', `the CA bundle ${path} (AWS_CA_BUNDLE) cannot be read: ${describeCause(error)}`);
  }
}
