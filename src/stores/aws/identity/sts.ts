import { readFileSync } from 'node:fs';
import { describeCause, StoreWideError } from '../../../core/errors.js';
import { isAwsRegion } from '../access.js';
import {
  AwsClient,
  type AwsCredentials,
  type AwsIdentity,
  bindOperation,
  type SdkClientConfig,
  type SignIn,
} from '../client.js';
import type { AwsConfigSection } from '../config-files.js';
import { AwsRefusalError, unexpectedAnswerError } from '../errors.js';

const DEFAULT_SESSION_NAME = 'kubectl-secretref';
/** AssumeRoleWithWebIdentity is not signed, so these are never used. */
const NO_CREDENTIALS = { accessKeyId: '', secretAccessKey: '' };

const STS_SERVICE = {
  name: 'AWS STS',
  id: 'sts',
  prefix: 'sts',
  defaultRegion: 'us-east-1',
  async load(config: SdkClientConfig) {
    const sdk = await import('./aws-sts.sdk.js');
    const client = new sdk.STSClient(config);
    return {
      AssumeRole: bindOperation(client, sdk.AssumeRoleCommand),
      AssumeRoleWithWebIdentity: bindOperation(client, sdk.AssumeRoleWithWebIdentityCommand),
    };
  },
};

type StsClient = AwsClient<Awaited<ReturnType<typeof STS_SERVICE.load>>>;

/** The role that `caller` asks for. `options` are named as in a profile. */
export function assumedRole(roleArn: string, options: AwsConfigSection, caller: AwsIdentity): AwsIdentity {
  const input = {
    RoleArn: roleArn,
    RoleSessionName: options.role_session_name ?? DEFAULT_SESSION_NAME,
    ExternalId: options.external_id,
    DurationSeconds: Number(options.duration_seconds) || undefined,
  };
  return {
    description: `the role ${roleArn}, assumed with ${caller.description}`,
    fetch: async (signIn) =>
      askSts(signIn, await caller.fetch(signIn), (sts) => sts.send('AssumeRole', roleArn, input)),
  };
}

export function webIdentity(roleArn: string, tokenFile: string, sessionName = DEFAULT_SESSION_NAME): AwsIdentity {
  return {
    description: `the role ${roleArn}, assumed with the web identity token in ${tokenFile}`,
    async fetch(signIn) {
      const input = { RoleArn: roleArn, RoleSessionName: sessionName, WebIdentityToken: readAwsTokenFile(tokenFile) };
      return askSts(signIn, NO_CREDENTIALS, (sts) => sts.send('AssumeRoleWithWebIdentity', roleArn, input));
    },
  };
}

/** The file is read for each login, since Kubernetes replaces the token in it. */
export function readAwsTokenFile(path: string): string {
  try {
    return readFileSync(path, 'utf8').trim();
  } catch (error) {
    throw new StoreWideError('denied', `the AWS token file ${path} cannot be read: ${describeCause(error)}`);
  }
}

interface StsAnswer {
  readonly Credentials?: { AccessKeyId?: string; SecretAccessKey?: string; SessionToken?: string; Expiration?: Date };
}

async function askSts(
  { context, settings, region }: SignIn,
  caller: AwsCredentials,
  ask: (sts: StsClient) => Promise<StsAnswer>,
): Promise<AwsCredentials> {
  // A region that only another maker's endpoint knows means nothing to STS.
  const stsRegion = region && isAwsRegion(region) ? region : undefined;
  const sts = new AwsClient(context, STS_SERVICE, settings, stsRegion, async () => caller);
  const { Credentials = {} } = await ask(sts).catch((error: unknown) => {
    // The refusal concerns every entry, and no store may take it for one about a resource of its own.
    throw error instanceof AwsRefusalError ? new StoreWideError('denied', error.message) : error;
  });
  const { AccessKeyId: accessKeyId, SecretAccessKey: secretAccessKey, SessionToken, Expiration } = Credentials;
  if (!accessKeyId || !secretAccessKey) throw unexpectedAnswerError(sts.where);
  return { accessKeyId, secretAccessKey, sessionToken: SessionToken, expiration: Expiration };
}
