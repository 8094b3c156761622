import type { SecretValueEntry } from '@aws-sdk/client-secrets-manager';
import { isArn } from '../../../reference/parse.js';
import type { EntryLocator, EntryLookup, MissingEntry, StoreContext, StoreEntry } from '../../store.js';
import { awsAccessKey } from '../access.js';
import { type BatchLookups, readInBatches } from '../batch.js';
import { isAwsRefusal, unexpectedAnswerError } from '../errors.js';
import { openSecretsManagerClient, type SecretsManagerClient } from './client.js';

export const CURRENT_STAGE = 'AWSCURRENT';
export const SECRET_NOT_FOUND = 'ResourceNotFoundException';
export const SECRET_EXISTS = 'ResourceExistsException';

const BATCH_SIZE = 20;
/** AWS ends a secret's ARN with a hyphen and six random characters. */
const ARN_SUFFIX_LENGTH = 7;

/** Chooses a version as GetSecretValue does. With neither member it means the current one. */
export interface VersionSelector {
  readonly VersionId?: string;
  readonly VersionStage?: string;
}

export interface SecretVersion extends StoreEntry {
  readonly revision: string;
  readonly stages: readonly string[];
  readonly created: Date | undefined;
}

/** Gives false for a missing secret, and for a map that `NAME/meta` put together. */
export function isSecretVersion(lookup: EntryLookup): lookup is SecretVersion {
  return 'stages' in lookup;
}

/** Reads entries in batches. Those that mean the same secret and version are read once. */
export function readSecrets(context: StoreContext, entries: readonly EntryLocator[]): Promise<EntryLookup>[] {
  const keyedEntries = entries.map((entry) => [identifyRead(entry), entry] as const);
  const distinctEntries = new Map(keyedEntries);
  const lookups = readInBatches([...distinctEntries.values()], {
    batchSize: BATCH_SIZE,
    // The batch call can only read the current version.
    groupOf: (entry) => (selectsCurrentVersion(entry) ? awsAccessKey(entry) : undefined),
    readBatch: async (batch) => readSecretBatch(await openSecretsManagerClient(context, batch[0]), batch),
    readOne: async (entry) =>
      readSecretVersion(await openSecretsManagerClient(context, entry), entry.path, versionSelectorOf(entry)),
  });
  const lookupsByKey = new Map([...distinctEntries.keys()].map((key, index) => [key, lookups[index]]));
  return keyedEntries.map(([key]) => lookupsByKey.get(key) as Promise<EntryLookup>);
}

export async function readSecretVersion(
  client: SecretsManagerClient,
  id: string,
  selector: VersionSelector = {},
): Promise<SecretVersion | MissingEntry> {
  try {
    return toSecretVersion(client, await client.send('GetSecretValue', id, { SecretId: id, ...selector }));
  } catch (error) {
    if (isAwsRefusal(error, SECRET_NOT_FOUND)) return missingSecret(client, id, selector);
    throw error;
  }
}

/** Secrets that the answer leaves for a further page stay unsettled, and are then read one by one. */
async function readSecretBatch(client: SecretsManagerClient, batch: readonly EntryLocator[]): Promise<BatchLookups> {
  const ids = batch.map((entry) => entry.path);
  const subject = `${ids[0]} and ${ids.length - 1} more`;
  const { SecretValues = [], Errors = [] } = await client.send('BatchGetSecretValue', subject, { SecretIdList: ids });
  return ids.map((id) => {
    const secret = SecretValues.find((candidate) => isAnswerFor(candidate, id, ids));
    if (secret) return toSecretVersion(client, secret);
    const isAbsent = Errors.some(({ SecretId, ErrorCode }) => SecretId === id && ErrorCode === SECRET_NOT_FOUND);
    return isAbsent ? missingSecret(client, id, {}) : undefined;
  });
}

function isAnswerFor({ Name, ARN = '' }: SecretValueEntry, id: string, batchIds: readonly string[]): boolean {
  if (isArn(id)) {
    const matchesPartialArn = ARN.slice(0, -ARN_SUFFIX_LENGTH) === id && !batchIds.includes(ARN);
    return ARN === id || matchesPartialArn;
  }
  // An ARN in the same batch may bring another account's secret of the same name.
  return Name === id && !batchIds.some((other) => other.includes(`:secret:${id}`));
}

function identifyRead(entry: EntryLocator): string {
  return JSON.stringify([entry.path, versionSelectorOf(entry), awsAccessKey(entry)]);
}

function versionSelectorOf({ params }: EntryLocator): VersionSelector {
  const VersionId = params.get('version_id');
  const VersionStage = params.get('version_stage');
  if (VersionStage === CURRENT_STAGE && !VersionId) return {};
  return { VersionId, VersionStage };
}

function selectsCurrentVersion(entry: EntryLocator): boolean {
  const { VersionId, VersionStage } = versionSelectorOf(entry);
  return !VersionId && !VersionStage;
}

function toSecretVersion(client: SecretsManagerClient, secret: SecretValueEntry): SecretVersion {
  const value = secret.SecretString ?? secret.SecretBinary;
  if (value === undefined) throw unexpectedAnswerError(client.where);
  const { ARN, VersionId: version, VersionStages: stages = [], CreatedDate: created } = secret;
  return { found: true, value, version, revision: `${ARN} ${version}`, stages, created };
}

function missingSecret(client: SecretsManagerClient, id: string, selector: VersionSelector): MissingEntry {
  const version = selector.VersionId ?? selector.VersionStage;
  const versionClause = version ? ` with version ${version}` : '';
  return { found: false, message: `${client.where} has no secret ${id}${versionClause}` };
}
