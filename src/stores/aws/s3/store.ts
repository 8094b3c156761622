import { createHash } from 'node:crypto';
import type { PutObjectRequest } from '@aws-sdk/client-s3';
import { SecretRefError } from '../../../core/errors.js';
import { LIMITS } from '../../../core/limits.js';
import type { Params, Reference } from '../../../reference/reference.js';
import { readAllPages } from '../../http/pages.js';
import { formatDocument } from '../../shared/document.js';
import { requireWithinSize } from '../../shared/size-limit.js';
import { parseTags } from '../../shared/tags.js';
import type {
  EntryLookup,
  EntrySelection,
  ListedSecret,
  Store,
  StoreContext,
  StoreWriter,
  WriteOutcome,
  WriteRequest,
} from '../../store.js';
import { AWS_ACCESS_PARAMS, AWS_ACCOUNT_PARAMS, parseAwsAccess } from '../access.js';
import { isAwsRefusal, isPermissionDenied, unexpectedAnswerError } from '../errors.js';
import { requireExistingProfile } from '../open-client.js';
import { AWS_TAG_RULES, AWS_WRITE_PARAMS, GOVERNANCE_ADVICE, parseAwsWriteOptions } from '../write-options.js';
import { BucketRouter, type S3Client } from './client.js';
import {
  parseS3Location,
  pinnableVersion,
  pinnedObjectVersion,
  requireObjectKey,
  type S3Location,
  withObjectVersion,
} from './names.js';

const OBJECT_TAG_RULES = { ...AWS_TAG_RULES, maxCount: 10 };

/** What an object has besides its content. Each write replaces all of it. */
type ObjectSettings = ObjectEncryption & Pick<PutObjectRequest, 'Tagging'>;

/** `s3://BUCKET/KEY`: Amazon S3, or a compatible server. */
export function createS3Store(context: StoreContext): Store {
  const buckets = new BucketRouter(context);
  return {
    params: { ...AWS_ACCESS_PARAMS, ...AWS_WRITE_PARAMS, version: 'open', version_id: 'open' },
    reach: () => 'remote',
    select: selectObject,
    read: (entry) => buckets.use(entry, (s3, location) => readObject(s3, location, pinnedObjectVersion(entry))),
    list: (entry) => buckets.use(entry, listObjects),
    versions: { params: ['version', 'version_id'], of: pinnedObjectVersion, at: withObjectVersion },
    writer: createS3Writer(buckets),
  };
}

function selectObject(reference: Reference): EntrySelection {
  const { path, params, fragment, wildcard } = reference;
  const entry = withObjectVersion({ path, params }, pinnedObjectVersion(reference));
  parseAwsAccess(entry.params);
  const location = parseS3Location(entry.path);
  const isListing = wildcard && fragment?.length === 0 && entry.path.endsWith('/');
  if (isListing) return { entry, listing: true };
  requireObjectKey(location);
  return { entry, fragment };
}

/** Lists the objects directly in a folder. */
async function listObjects(s3: S3Client, { Bucket, Key: Prefix }: S3Location): Promise<ListedSecret[]> {
  const objects = await readAllPages(s3.where, async (ContinuationToken) => {
    const input = { Bucket, Prefix, Delimiter: '/', ContinuationToken };
    const page = await s3.send('ListObjectsV2', `${Bucket}/${Prefix}`, input, 's3:ListBucket');
    // A server that knows only the older listing call answers so, and its first page would pass for the whole.
    if (page.IsTruncated && !page.NextContinuationToken) {
      throw new SecretRefError('failed', `${s3.where} cut the list of ${Bucket}/${Prefix} short, and gave no way on`);
    }
    return { items: page.Contents, next: page.NextContinuationToken };
  });
  return objects.flatMap(({ Key = '' }) => {
    // The console stores a folder as an object named like the prefix.
    const key = Key.slice(Prefix.length);
    return key ? [{ key, reference: { path: `${Bucket}/${Key}`, params: new Map() } }] : [];
  });
}

function createS3Writer(buckets: BucketRouter): StoreWriter {
  return {
    carriedParams: AWS_ACCOUNT_PARAMS,
    check: (request) => buckets.use(request.entry, async (s3) => checkWrite(s3, request)),
    write: (request) => buckets.use(request.entry, (s3, location) => writeObject(s3, location, request)),
  };
}

function checkWrite(s3: S3Client, { entry, document }: WriteRequest): void {
  requireExistingProfile(s3);
  chooseSettings(entry.params, {}, {});
  requireWithinSize(formatDocument(document), `the object ${entry.path}`, LIMITS.documentBytes);
}

async function writeObject(s3: S3Client, location: S3Location, request: WriteRequest): Promise<WriteOutcome> {
  const { entry, current } = request;
  const { etag, encryption = {}, hasTags }: ObjectRevision = JSON.parse(current.revision ?? '{}');
  if (current.found && !etag) {
    throw new SecretRefError('failed', `${s3.where} gave no ETag for ${entry.path}, so it cannot be replaced safely`);
  }
  const oldTags = hasTags ? await readTags(s3, location) : {};
  const put = (settings: ObjectSettings): Promise<WriteOutcome> => putObject(s3, location, request, etag, settings);
  const keeping = chooseSettings(entry.params, encryption, oldTags);
  try {
    return await put(keeping);
  } catch (error) {
    // A policy may have moved from S3's own key to KMS. A KMS key and tags may decide who reads, so they are never given up.
    const plain = chooseSettings(entry.params, encryption.SSEKMSKeyId ? encryption : {}, oldTags);
    if (!isPermissionDenied(error) || JSON.stringify(plain) === JSON.stringify(keeping)) throw error;
    return put(plain);
  }
}

/** What `--to` asks for wins over what the object had. */
function chooseSettings(
  params: Params,
  oldEncryption: ObjectEncryption,
  oldTags: Record<string, string>,
): ObjectSettings {
  const tags = Object.entries(parseTags(params, OBJECT_TAG_RULES, oldTags));
  const pairs = tags.map(([name, value]) => `${encodeURIComponent(name)}=${encodeURIComponent(value)}`);
  const Tagging = pairs.join('&') || undefined;

  const { kmsKeyId } = parseAwsWriteOptions(params);
  if (!kmsKeyId) return { ...oldEncryption, Tagging };
  const ServerSideEncryption = oldEncryption.ServerSideEncryption === 'aws:kms:dsse' ? 'aws:kms:dsse' : 'aws:kms';
  return { ...oldEncryption, ServerSideEncryption, SSEKMSKeyId: kmsKeyId, Tagging };
}

async function readTags(s3: S3Client, location: S3Location): Promise<Record<string, string>> {
  const name = `${location.Bucket}/${location.Key}`;
  const answer = await s3.send('GetObjectTagging', name, location, "s3:GetObjectTagging, to keep the object's tags");
  return Object.fromEntries((answer.TagSet ?? []).map(({ Key = '', Value = '' }) => [Key, Value]));
}

async function putObject(
  s3: S3Client,
  location: S3Location,
  { entry, document }: WriteRequest,
  etag: string | undefined,
  settings: ObjectSettings,
): Promise<WriteOutcome> {
  const Body = Buffer.from(formatDocument(document));
  const content = {
    Body,
    ContentMD5: createHash('md5').update(Body).digest('base64'),
    ContentType: 'application/json',
  };
  const condition = etag ? { IfMatch: etag } : { IfNoneMatch: '*' };
  const input = { ...location, ...condition, ...settings, ...content };
  const permission = `s3:PutObject${settings.Tagging ? ' and s3:PutObjectTagging' : ''}; ${GOVERNANCE_ADVICE}`;
  try {
    const { VersionId } = await s3.send('PutObject', entry.path, input, permission);
    const version = pinnableVersion(VersionId);
    if (!version) {
      s3.context.warn(
        `the bucket ${location.Bucket} keeps no versions: references are not pinned, and a replaced value is gone`,
      );
    }
    return { version };
  } catch (error) {
    if (isAwsRefusal(error, 'PreconditionFailed', 'ConditionalRequestConflict', 'NoSuchKey')) return 'conflict';
    throw error;
  }
}

/** A version may also be malformed, or be the marker that a deletion leaves. */
const MISSING_VERSION_ERRORS = ['NoSuchVersion', 'InvalidArgument', 'MethodNotAllowed'];

type ObjectEncryption = Pick<PutObjectRequest, 'ServerSideEncryption' | 'SSEKMSKeyId' | 'BucketKeyEnabled'>;

/** What a write needs from the read before it. A lookup's `revision` holds it as JSON. */
interface ObjectRevision {
  readonly etag?: string;
  readonly encryption?: ObjectEncryption;
  readonly hasTags?: boolean;
}

async function readObject(s3: S3Client, location: S3Location, version?: string): Promise<EntryLookup> {
  requireObjectKey(location);
  const name = `${location.Bucket}/${location.Key}`;
  const action = version ? 's3:GetObjectVersion' : 's3:GetObject';
  const permission = `${action}; without s3:ListBucket, an absent object is denied too`;
  try {
    const object = await s3.send('GetObject', name, { ...location, VersionId: version }, permission);
    if (!object.Body) throw unexpectedAnswerError(s3.where);
    const { ETag, TagCount, ServerSideEncryption, SSEKMSKeyId, BucketKeyEnabled } = object;
    const revision: ObjectRevision = {
      etag: ETag,
      encryption: { ServerSideEncryption, SSEKMSKeyId, BucketKeyEnabled },
      hasTags: Boolean(TagCount),
    };
    const value = await object.Body.transformToByteArray();
    return { found: true, value, version: pinnableVersion(object.VersionId), revision: JSON.stringify(revision) };
  } catch (error) {
    // This is no missing entry, or `optional=true` would turn a misspelled bucket into an empty value.
    if (isAwsRefusal(error, 'NoSuchBucket')) {
      throw new SecretRefError(
        'failed',
        `${s3.where} has no bucket ${location.Bucket}; check its name and the account`,
      );
    }
    const isMissing = isAwsRefusal(error, 'NoSuchKey', ...(version ? MISSING_VERSION_ERRORS : []));
    if (!isMissing) throw error;
    const versionClause = version ? ` with version ${version}` : '';
    return { found: false, message: `${s3.where} has no object ${name}${versionClause}` };
  }
}
