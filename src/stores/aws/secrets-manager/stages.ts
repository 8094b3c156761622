import { waitFor } from '../../shared/wait-for.js';
import { invisibleVersionError } from '../../shared/write-errors.js';
import { ignorePermissionDenied, isAwsRefusal } from '../errors.js';
import type { SecretsManagerClient } from './client.js';
import { CURRENT_STAGE, readSecretVersion, SECRET_NOT_FOUND, type SecretVersion } from './read.js';

/** Every call of Secrets Manager is eventually consistent, and five minutes is the one bound that AWS gives. */
export const SECRET_VISIBLE_WITHIN_MS = 5 * 60_000;

const PREVIOUS_STAGE = 'AWSPREVIOUS';

/** The versions that carry a secret's two moving labels. */
export interface SecretStages {
  readonly current?: string;
  readonly previous?: string;
  /** Whether the two came in separate answers, of which either may be the older. */
  readonly previousMayLag?: boolean;
  readonly arn?: string;
  readonly secretIsMissing?: boolean;
  readonly usesDefaultKey?: boolean;
}

/** DescribeSecret shows both labels at one moment. Without the right to it, each is read by itself. */
export async function readStages(client: SecretsManagerClient, id: string): Promise<SecretStages> {
  try {
    const description = await client.send('DescribeSecret', id, { SecretId: id }).catch(ignorePermissionDenied);
    const secret = description && { arn: description.ARN, usesDefaultKey: !description.KmsKeyId };
    const versions = Object.entries(description?.VersionIdsToStages ?? {});
    if (versions.length === 0) return { ...secret, ...(await readStagesOneByOne(client, id)) };
    const versionWith = (stage: string): string | undefined => versions.find(([, all]) => all.includes(stage))?.[0];
    return { ...secret, current: versionWith(CURRENT_STAGE), previous: versionWith(PREVIOUS_STAGE) };
  } catch (error) {
    if (isAwsRefusal(error, SECRET_NOT_FOUND)) return { secretIsMissing: true };
    throw error;
  }
}

async function readStagesOneByOne(client: SecretsManagerClient, id: string): Promise<SecretStages> {
  const current = await readSecretVersion(client, id);
  // A policy may allow only the stage AWSCURRENT.
  const previous = await readSecretVersion(client, id, { VersionStage: PREVIOUS_STAGE }).catch(ignorePermissionDenied);
  return {
    current: current.found ? current.version : undefined,
    previous: previous?.found ? previous.version : undefined,
    previousMayLag: previous !== undefined,
  };
}

/** Whether the labels confirm that `version` is the current one. If they do not, one of the reads has lagged. */
export function confirmsCurrent(stages: SecretStages, version: string | undefined): boolean {
  const previousIsNewer = stages.previousMayLag && stages.previous === version;
  return stages.current === version && !previousIsNewer;
}

/** One of our writes, with what was known before it. */
export interface CompletedWrite {
  readonly version: string;
  /** The version that we read and meant to replace. A secret that had no value has none. */
  readonly base: SecretVersion | undefined;
  readonly stagesBefore: SecretStages;
}

/** Returns another tool's version if our write has replaced that one, and not the one that we had read. */
export async function findBuriedVersion(
  client: SecretsManagerClient,
  id: string,
  write: CompletedWrite,
): Promise<SecretVersion | undefined> {
  const finding = await waitFor(() => lookForBuriedVersion(client, id, write), SECRET_VISIBLE_WITHIN_MS);
  if (!finding) throw invisibleVersionError(`the secret ${id}`);
  return finding === 'none' ? undefined : finding;
}

/** Returns undefined for answers that date from before the write, since they say nothing about it. */
async function lookForBuriedVersion(
  client: SecretsManagerClient,
  id: string,
  { version, base, stagesBefore }: CompletedWrite,
): Promise<SecretVersion | 'none' | undefined> {
  const { current, previous, previousMayLag } = await readStages(client, id);
  // AWSPREVIOUS is the version before ours only while ours is current.
  if (previous === version) return 'none';
  if (current !== version) return (await isSuperseded(client, id, version)) ? 'none' : undefined;
  if (previous === base?.version) return 'none';
  if (previousMayLag && (previous === undefined || previous === stagesBefore.previous)) return undefined;
  if (previous === undefined) return 'none';

  const buried = await readSecretVersion(client, id, { VersionId: previous });
  if (!buried.found) return undefined;
  return previousMayLag && isOlder(buried, base) ? undefined : buried;
}

/** Whether a version exists and has lost the label AWSCURRENT. */
export async function isSuperseded(client: SecretsManagerClient, id: string, version: string): Promise<boolean> {
  const lookup = await readSecretVersion(client, id, { VersionId: version });
  return lookup.found && !lookup.stages.includes(CURRENT_STAGE);
}

function isOlder({ created }: SecretVersion, other: SecretVersion | undefined): boolean {
  return created !== undefined && other?.created !== undefined && created < other.created;
}
