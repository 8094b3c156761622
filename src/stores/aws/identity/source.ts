import type { AwsCredentials } from '../client.js';
import type { AwsProfile } from '../config-files.js';

/** Where credentials come from. It is chosen offline, and if it fails no other is tried. */
export type AwsCredentialSource = StaticKeys | AssumedRole | WebIdentity | ProfileSignIn | MachineRole;

export interface StaticKeys {
  readonly kind: 'keys';
  /** Where a message says that they are from, such as "the environment" or "the profile dev". */
  readonly origin: string;
  readonly credentials: AwsCredentials;
}

export interface AssumedRole {
  readonly kind: 'role';
  readonly roleArn: string;
  readonly sessionName?: string;
  readonly externalId?: string;
  readonly durationSeconds?: number;
  /** The identity that asks for the role. */
  readonly caller: AwsCredentialSource;
}

export interface WebIdentity {
  readonly kind: 'web-identity';
  readonly roleArn: string;
  readonly sessionName?: string;
  readonly tokenFile: string;
}

/** A profile whose credentials come from IAM Identity Center, from `aws login` or from a program. */
export interface ProfileSignIn {
  readonly kind: 'sso' | 'login' | 'process';
  readonly profile: AwsProfile;
}

export interface MachineRole {
  readonly kind: 'container' | 'instance';
}

/** Names the identity for `-v` and for errors. It shows no key. */
export function describeCredentialSource(source: AwsCredentialSource): string {
  switch (source.kind) {
    case 'keys':
      return `the keys in ${source.origin}`;
    case 'role':
      return `the role ${source.roleArn}, assumed with ${describeCredentialSource(source.caller)}`;
    case 'web-identity':
      return `the role ${source.roleArn}, assumed with the web identity token in ${source.tokenFile}`;
    case 'sso':
      return `the SSO session of the profile ${source.profile.name}`;
    case 'login':
      return `the console login of the profile ${source.profile.name}`;
    case 'process':
      return `the credential_process of the profile ${source.profile.name}`;
    case 'container':
      return "the container's role";
    case 'instance':
      return "the instance's role";
  }
}
