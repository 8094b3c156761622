import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { StoreWideError } from '../../../core/errors.js';
import { RestClient } from '../../http/rest-client.js';
import { parseHttpUrl } from '../../http/urls.js';
import { type AwsCredentials, type AwsIdentity, createBaseSdkConfig, type SignIn } from '../client.js';
import type { AwsConfigFiles, AwsConfigSection, AwsProfile } from '../config-files.js';
import { findCustomEndpoint } from '../settings.js';
import { readAwsTokenFile } from './sts.js';

/*
 * Each identity here is one of the SDK's providers, called alone. The SDK's chains are never used: they rank a
 * profile's settings otherwise than the AWS CLI, and go on to another account when one fails.
 */

type Providers = typeof import('./aws-credentials.sdk.js');
type ProviderOptions = ReturnType<typeof createProviderOptions>;

/** A credential_process may wait for the user to touch a key. */
const SIGN_IN_TIMEOUT_MS = 120_000;

const PROFILE_PROVIDERS = {
  fromSSO: { noun: 'SSO session', reads: /^sso_/, remedy: 'aws sso login' },
  fromLoginCredentials: { noun: 'console login', reads: /^(?:login_session|region)$/, remedy: 'aws login' },
  fromProcess: { noun: 'credential_process', reads: /^credential_process$/, remedy: 'aws sts get-caller-identity' },
} as const;

/** A profile whose credentials come from IAM Identity Center, from `aws login` or from a program. */
export function profileSignIn(profile: AwsProfile, provider: keyof typeof PROFILE_PROVIDERS): AwsIdentity {
  const { noun, reads, remedy } = PROFILE_PROVIDERS[provider];
  const description = `the ${noun} of the profile ${profile.name}`;
  const failure = `the AWS profile ${profile.name} gave no credentials; try \`${remedy} --profile '${profile.name}'\``;
  return {
    description,
    fetch: (signIn) =>
      withReadableProfile(signIn.settings.files, profile, reads, (place) =>
        callProvider(signIn, description, failure, (sdk, options) => sdk[provider]({ ...options, ...place })()),
      ),
  };
}

export const INSTANCE_ROLE: AwsIdentity = {
  description: "the instance's role",
  async fetch(signIn) {
    const failure = 'no AWS credentials were found; set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY';
    // Only the SDK's chain heeds this variable, and the provider does not.
    const isDisabled = !/^(?:false)?$/i.test(process.env.AWS_EC2_METADATA_DISABLED ?? '');
    if (isDisabled) throw new StoreWideError('denied', failure);
    const ec2MetadataV1Disabled = signIn.settings.profile.settings.ec2_metadata_v1_disabled?.toLowerCase() === 'true';
    return callProvider(signIn, this.description, failure, (sdk, options) =>
      sdk.fromInstanceMetadata({ ...options, ec2MetadataV1Disabled })(),
    );
  },
};

export const CONTAINER_ROLE: AwsIdentity = {
  description: "the container's role",
  async fetch(signIn) {
    const { AWS_CONTAINER_CREDENTIALS_RELATIVE_URI: path, AWS_CONTAINER_CREDENTIALS_FULL_URI: address } = process.env;
    const url = path ? undefined : parseHttpUrl(address ?? '');
    if (url?.protocol === 'https:') return fetchFromHttpsEndpoint(signIn, url);
    const failure = "the container's AWS credential endpoint gave no credentials; check its role";
    // Both ask the same endpoint. The second takes answers that the first finds too loose, such as a time with an offset.
    return callProvider(signIn, this.description, failure, async (sdk, options) =>
      sdk
        .fromHttp(options)()
        .catch(() => sdk.fromContainerMetadata(options)()),
    );
  },
};

/** `failure` stands for the SDK's own message, which may quote what a credential_process printed. */
async function callProvider(
  signIn: SignIn,
  address: string,
  failure: string,
  provide: (sdk: Providers, options: ProviderOptions) => Promise<AwsCredentials>,
): Promise<AwsCredentials> {
  const sdk = await import('./aws-credentials.sdk.js');
  const options = createProviderOptions(signIn);
  const call = { store: 'AWS credentials', address, action: 'fetch', timeoutMs: SIGN_IN_TIMEOUT_MS };
  return signIn.context.call(call, () =>
    provide(sdk, options).catch(() => {
      throw options.clientConfig.requestHandler.lastFailure ?? new StoreWideError('denied', failure);
    }),
  );
}

function createProviderOptions({ settings }: SignIn) {
  // Left to itself, the SDK would send this profile's token to the default profile's endpoint. Its clients share one
  // setting, so it still chooses where the operator has given these services different endpoints.
  const [endpoint, ...others] = ['sso', 'sso_oidc', 'signin'].map((id) => findCustomEndpoint(settings, id)?.href);
  const route = others.every((other) => other === endpoint) && { endpoint, ignoreConfiguredEndpointUrls: true };
  const clientConfig = { ...createBaseSdkConfig('AWS sign-in', settings), ...route };
  // The SDK would otherwise keep the files as it first read them, for as long as the process lives.
  return { clientConfig, logger: clientConfig.logger, ignoreCache: true };
}

/**
 * Tells `work` where the SDK finds the profile. That is in the user's own files, unless they are spelled in a way that
 * only the AWS CLI reads. It then gets a copy of the settings that match `wanted`, among which is no key or token.
 */
async function withReadableProfile<T>(
  files: AwsConfigFiles,
  { name, settings }: AwsProfile,
  wanted: RegExp,
  work: (place: { profile: string; configFilepath?: string; filepath?: string }) => Promise<T>,
): Promise<T> {
  if (files.suitsSdk) return work({ profile: name });
  const format = (heading: string, section: AwsConfigSection = {}): string =>
    Object.entries(section).reduce(
      (text, [key, value]) => (wanted.test(key) ? `${text}${key} = ${value}\n` : text),
      `[${heading}]\n`,
    );
  const session = settings.sso_session ?? '';
  // With a dot in place of the space, the SDK takes a session of any name.
  const copy = format('default', settings) + format(`sso-session.${session}`, files.ssoSessions.get(session));
  const folder = mkdtempSync(join(tmpdir(), 'secretref-aws-'));
  try {
    const configFilepath = join(folder, 'config');
    writeFileSync(configFilepath, copy);
    return await work({ profile: 'default', configFilepath, filepath: join(folder, 'none') });
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/**
 * The SDK's provider takes no transport, so it would know neither our proxies nor our certificates. That suits the
 * agents of ECS and EKS, which speak plain HTTP on this machine, but not an endpoint elsewhere.
 */
async function fetchFromHttpsEndpoint({ context, settings }: SignIn, url: URL): Promise<AwsCredentials> {
  const variable = 'AWS_CONTAINER_CREDENTIALS_FULL_URI';
  const { AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: tokenFile, AWS_CONTAINER_AUTHORIZATION_TOKEN } = process.env;
  const token = tokenFile ? readAwsTokenFile(tokenFile) : AWS_CONTAINER_AUTHORIZATION_TOKEN;
  const tls = { ca: settings.ca };
  const client = new RestClient(context, { store: 'AWS credentials', remedy: `check ${variable}`, tls });
  const { status, text } = await client.send({ action: 'fetch', url, headers: token ? { authorization: token } : {} });

  const [accessKeyId, secretAccessKey] = [text('AccessKeyId'), text('SecretAccessKey')];
  if (status !== 200 || !accessKeyId || !secretAccessKey) {
    throw new StoreWideError('denied', `${variable} gave no credentials (HTTP ${status}); check it and its token`);
  }
  const expiresAt = Date.parse(text('Expiration') ?? '');
  const expiration = Number.isNaN(expiresAt) ? undefined : new Date(expiresAt);
  return { accessKeyId, secretAccessKey, sessionToken: text('Token'), expiration };
}
