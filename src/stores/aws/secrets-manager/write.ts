import { createHash, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { SecretRefError } from '../../../core/errors.js';
import { isSameValue, type ValueMap } from '../../../core/value.js';
import { isArn } from '../../../reference/parse.js';
import { backoffMs } from '../../shared/backoff.js';
import { formatDocument, parseDocumentOrEmpty } from '../../shared/document.js';
import { mergeVersions } from '../../shared/merge-versions.js';
import { requireWithinSize } from '../../shared/size-limit.js';
import { ENTRY_DESCRIPTION } from '../../shared/tags.js';
import { concurrentWriteError } from '../../shared/write-errors.js';
import type { StoreContext, StoreWriter, WriteConflict, WriteRequest } from '../../store.js';
import { AWS_ACCOUNT_PARAMS } from '../access.js';
import { isAwsRefusal, isPermissionDenied, unexpectedAnswerError } from '../errors.js';
import { requireExistingProfile } from '../open-client.js';
import { type AwsWriteOptions, GOVERNANCE_ADVICE, parseAwsWriteOptions } from '../write-options.js';
import { openSecretsManagerClient, type SecretsManagerClient } from './client.js';
import {
  CURRENT_STAGE,
  isSecretVersion,
  readSecretVersion,
  SECRET_EXISTS,
  SECRET_NOT_FOUND,
  type SecretVersion,
} from './read.js';
import {
  confirmsCurrent,
  findBuriedVersion,
  isSuperseded,
  readStages,
  SECRET_VISIBLE_WITHIN_MS,
  type SecretStages,
} from './stages.js';

const MAX_ROLLBACKS = 100;

/** The state of a secret that a write means to replace. */
interface Predecessor {
  /** A secret that has no value yet has no version. */
  readonly version?: string;
  /** The text that the next version's id is derived from. */
  readonly revision: string;
}

const MAX_SECRET_BYTES = 65_536;
const MAX_REPAIR_ROUNDS = 100;

type Outcome = { readonly version: string } | WriteConflict;

export function createSecretsManagerWriter(context: StoreContext): StoreWriter {
  return {
    scheme: 'awssecrets',
    carriedParams: AWS_ACCOUNT_PARAMS,
    visibleWithinMs: SECRET_VISIBLE_WITHIN_MS,
    check: (request) => checkWrite(context, request),

    async findNewer({ entry, current }) {
      if (!isSecretVersion(current)) return undefined;
      const stages = await readStages(await openSecretsManagerClient(context, entry), entry.path);
      return confirmsCurrent(stages, current.version) ? undefined : 'conflict';
    },

    async write({ entry, document, current }) {
      const client = await openSecretsManagerClient(context, entry);
      const write = new SecretWrite(client, entry.path, parseAwsWriteOptions(entry.params));
      return isSecretVersion(current) ? write.replace(current, document) : write.writeFirst(document);
    },
  };
}

async function checkWrite(context: StoreContext, { entry, document, current }: WriteRequest): Promise<void> {
  const { path } = entry;
  if (current.found && current.value instanceof Map) {
    throw new SecretRefError('conflict', `a secret ${path} would hide the map in ${path}/meta; choose another --to`);
  }
  parseAwsWriteOptions(entry.params);
  requireWithinSize(formatDocument(document), `the secret ${path}`, MAX_SECRET_BYTES, 'use s3://');
  requireExistingProfile(await openSecretsManagerClient(context, entry));
}

/** The calls that put a document into one secret. */
class SecretWrite {
  constructor(
    private readonly client: SecretsManagerClient,
    private readonly id: string,
    private readonly options: AwsWriteOptions,
  ) {}

  /** Creates the secret, or gives its first value to one that was made empty, as Terraform does. */
  async writeFirst(document: ValueMap): Promise<Outcome> {
    let errorIfMissing: SecretRefError | undefined;
    if (isArn(this.id)) {
      const problem = `${this.client.where} has no secret ${this.id}; to create one, give a name`;
      errorIfMissing = new SecretRefError('not-found', problem);
    } else {
      try {
        return await this.create(document);
      } catch (error) {
        if (isPermissionDenied(error)) errorIfMissing = error;
        else if (!isAwsRefusal(error, SECRET_EXISTS)) throw error;
      }
    }

    const outcome = await this.fillEmpty(document);
    if (outcome) return outcome;
    if (errorIfMissing) throw errorIfMissing;
    // The secret could not be created because it exists, so it is only slow to show.
    return 'conflict';
  }

  async replace(base: SecretVersion, document: ValueMap): Promise<Outcome> {
    const stages = await readStages(this.client, this.id);
    if (!confirmsCurrent(stages, base.version)) return 'conflict';
    return this.putAndRepair(base, document, stages);
  }

  private async create(document: ValueMap): Promise<Outcome> {
    const { kmsKeyId, tags } = this.options;
    const version = randomUUID();
    const input = {
      Name: this.id,
      SecretString: formatDocument(document),
      Description: ENTRY_DESCRIPTION,
      ClientRequestToken: version,
      KmsKeyId: kmsKeyId,
      Tags: tags,
    };
    const permission = `secretsmanager:CreateSecret${tags ? ' and secretsmanager:TagResource' : ''}`;
    await this.client.send('CreateSecret', this.id, input, `${permission}; ${GOVERNANCE_ADVICE}`);
    return { version };
  }

  /** Returns undefined if there is no such secret. */
  private async fillEmpty(document: ValueMap): Promise<Outcome | undefined> {
    const stages = await readStages(this.client, this.id);
    if (stages.secretIsMissing) return undefined;
    if (stages.current) return { supersededBy: stages.current };
    try {
      return await this.putAndRepair(undefined, document, stages);
    } catch (error) {
      if (isAwsRefusal(error, SECRET_NOT_FOUND)) return undefined;
      throw error;
    }
  }

  /** Writes, and then puts back what another tool wrote between our read and our write. */
  private async putAndRepair(
    base: SecretVersion | undefined,
    document: ValueMap,
    stagesBefore: SecretStages,
  ): Promise<Outcome> {
    const { kmsKeyId } = this.options;
    if (kmsKeyId && !kmsKeyId.endsWith('alias/aws/secretsmanager') && stagesBefore.usesDefaultKey) {
      throw new SecretRefError(
        'conflict',
        `the secret ${this.id} has the default key, and kms_key_id is only for new ones; change its key with \`aws secretsmanager update-secret\` first`,
      );
    }
    // The ARN tells an empty secret from an earlier one of the same name, to which references may still be pinned.
    const predecessor = base ?? { revision: stagesBefore.arn ?? this.id };
    const version = await putSuccessor(this.client, this.id, document, predecessor);
    if (!version) return 'conflict';
    const buried = await findBuriedVersion(this.client, this.id, { version, base, stagesBefore });
    return buried ? this.restore(buried, base, document) : { version };
  }

  private async restore(buried: SecretVersion, base: SecretVersion | undefined, ours: ValueMap): Promise<Outcome> {
    const baseDocuments = base ? [parseDocumentOrEmpty(base)] : [];
    const outdatedVersions = [base?.version, buried.version];
    for (let round = 0; round < MAX_REPAIR_ROUNDS; round++) {
      if (round > 0) await sleep(backoffMs(round - 1));
      const latest = await readSecretVersion(this.client, this.id);
      if (!latest.found || !latest.version || outdatedVersions.includes(latest.version)) continue;

      const latestDocument = parseDocumentOrEmpty(latest);
      const others = [parseDocumentOrEmpty(buried), latestDocument];
      const restored = mergeVersions(ours, { earlier: [], base: baseDocuments, others });
      if (isSameValue(restored, latestDocument)) return { supersededBy: latest.version };
      const outcome = await this.replace(latest, restored);
      if (outcome !== 'conflict') return 'version' in outcome ? { supersededBy: outcome.version } : outcome;
    }
    throw concurrentWriteError(`the secret ${this.id}`);
  }
}

/**
 * Check-and-set, which PutSecretValue lacks. The new version's id is derived from the one that it replaces, and the
 * service lets an id be used once: of all writers that read the same version, one succeeds. The others get undefined.
 */
async function putSuccessor(
  client: SecretsManagerClient,
  id: string,
  document: ValueMap,
  predecessor: Predecessor,
): Promise<string | undefined> {
  const SecretString = formatDocument(document);
  for (let rollbacks = 0; rollbacks < MAX_ROLLBACKS; rollbacks++) {
    const version = successorId(predecessor.revision, rollbacks);
    try {
      const put = await client.send('PutSecretValue', id, { SecretId: id, SecretString, ClientRequestToken: version });
      if (!put.VersionId) throw unexpectedAnswerError(client.where);
      // The same value under a used id is accepted, but does not become current again.
      if (put.VersionStages?.includes(CURRENT_STAGE)) return put.VersionId;
    } catch (error) {
      if (!isAwsRefusal(error, SECRET_EXISTS)) throw error;
    }
    if (!(await wasRolledBack(client, id, version, predecessor))) return undefined;
  }
  throw concurrentWriteError(`the secret ${id}`);
}

/** Writers of every release must agree on this. It depends on no value, since version ids are committed. */
function successorId(revision: string, rollbacks: number): string {
  const hex = createHash('sha256').update(`kubectl-secretref ${revision} ${rollbacks}`).digest('hex');
  return hex.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, '$1-$2-$3-$4-$5');
}

/** Whether `successor` was written once, and AWSCURRENT has since been moved back to its predecessor. */
async function wasRolledBack(
  client: SecretsManagerClient,
  id: string,
  successor: string,
  predecessor: Predecessor,
): Promise<boolean> {
  if (!(await isSuperseded(client, id, successor))) return false;
  const current = await readSecretVersion(client, id);
  return (current.found ? current.version : undefined) === predecessor.version;
}
