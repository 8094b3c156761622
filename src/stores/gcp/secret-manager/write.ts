import { SecretRefError, TransientError } from '../../../core/errors.js';
import { encodeBase64, type ValueMap } from '../../../core/value.js';
import type { Params } from '../../../reference/reference.js';
import { appendVersion, findNewerVersion } from '../../shared/append-version.js';
import { formatDocument } from '../../shared/document.js';
import { fillFlatPath } from '../../shared/flat-names.js';
import { requireWithinSize } from '../../shared/size-limit.js';
import { MANAGED_BY_TAG, parseTags, type TagRules } from '../../shared/tags.js';
import { createNumberedHistory, type VersionHistory, versionOfLookup } from '../../shared/version-history.js';
import { waitFor } from '../../shared/wait-for.js';
import { invisibleVersionError } from '../../shared/write-errors.js';
import type { EntryLocator, StoreWriter, WriteRequest } from '../../store.js';
import { crc32c } from '../crc32c.js';
import { answeredVersionNumber, type GoogleSecretManagerClient, googleErrorStatus, SECRET_MANAGER } from './client.js';
import { type GoogleSecretId, parseGoogleSecretId } from './names.js';
import { readGoogleSecret } from './read.js';

const KMS_KEY_NAME = /^projects\/[\w.:-]+\/locations\/([a-z\d-]+)\/keyRings\/[\w-]+\/cryptoKeys\/[\w-]+$/;

const LABEL_RULES: TagRules = {
  maxCount: 64,
  name: /^[\p{Ll}\p{Lo}][\p{Ll}\p{Lo}\p{N}_-]{0,62}$/u,
  value: /^[\p{Ll}\p{Lo}\p{N}_-]{0,63}$/u,
  description:
    "a label's name and value are up to 63 lower-case letters, digits, _ and -, and a name begins with a letter",
};

/** The body of the request that creates a secret. */
interface NewGoogleSecret {
  readonly replication: object;
  readonly labels: Readonly<Record<string, string>>;
}

const MAX_PAYLOAD_BYTES = 64 * 1024;
const NAME_RULES = { separator: '_', maxLength: 255 };
/** Only reading a version by its number is strongly consistent. Google says that the rest takes minutes to converge. */
const VISIBLE_WITHIN_MS = 5 * 60_000;

export function createGoogleSecretWriter(client: GoogleSecretManagerClient): StoreWriter {
  return {
    visibleWithinMs: VISIBLE_WITHIN_MS,
    path: (template, secret) => fillFlatPath(template, secret, NAME_RULES),
    async check({ entry, document }) {
      describeNewSecret(entry.params);
      formatPayload(document, entry);
    },
    findNewer: (request) => findNewerVersion(openHistory(client, request), request.current),
    write: (request) => appendVersion(openHistory(client, request), request),
  };
}

function openHistory(client: GoogleSecretManagerClient, { entry, current }: WriteRequest): VersionHistory {
  const id = parseGoogleSecretId(entry.path);
  let isKnownToExist = versionOfLookup(current) !== undefined;

  /** Creating comes first where the read found nothing, since a refused write counts against the quota too. */
  async function add(document: ValueMap): Promise<string> {
    const payload = formatPayload(document, entry);
    const version = isKnownToExist ? await addVersion(client, id, payload) : undefined;
    if (version) return version;
    const firstVersion = await createAndAddVersion(client, entry, payload);
    isKnownToExist = true;
    return firstVersion;
  }

  const read = (version: string) => readGoogleSecret(client, id, version);
  return createNumberedHistory({ entryName: nameEntry(entry), visibleWithinMs: VISIBLE_WITHIN_MS, read, add }, current);
}

async function createAndAddVersion(
  client: GoogleSecretManagerClient,
  entry: EntryLocator,
  payload: string,
): Promise<string> {
  const id = parseGoogleSecretId(entry.path);
  const refusal = await tryToCreateSecret(client, id, describeNewSecret(entry.params));
  // A secret that somebody else made empty needs no right to create, and one that we made may be slow to show.
  const version = refusal
    ? await addVersion(client, id, payload)
    : await waitFor(() => addVersion(client, id, payload), VISIBLE_WITHIN_MS);
  if (!version) throw refusal ?? invisibleVersionError(nameEntry(entry));
  return version;
}

/** Returns the new version's number, or undefined if there is no such secret. */
async function addVersion(
  client: GoogleSecretManagerClient,
  { project, secret }: GoogleSecretId,
  payload: string,
): Promise<string | undefined> {
  const request = {
    action: `write ${project}/${secret}`,
    method: 'POST',
    url: client.secretsUrl(project, `/${secret}:addVersion`),
    json: { payload: { data: encodeBase64(payload), dataCrc32c: String(crc32c(Buffer.from(payload))) } },
    once: true,
  };
  const response = await client.send(request);
  if (googleErrorStatus(response) === 'NOT_FOUND') return undefined;
  if (googleErrorStatus(response) === 'ABORTED') {
    throw new TransientError(`${SECRET_MANAGER} is busy with another write to ${project}/${secret}; try again`);
  }
  const version = answeredVersionNumber(response);
  if (!version) throw client.responseError(request, response, 'secretmanager.versions.add');
  return version;
}

function formatPayload(document: ValueMap, entry: EntryLocator): string {
  return requireWithinSize(formatDocument(document), nameEntry(entry), MAX_PAYLOAD_BYTES, 'keep large values in sops');
}

function nameEntry({ path }: EntryLocator): string {
  return `the Secret Manager secret ${path}`;
}

/** Reads `kms_key_id` and `tag_NAME=VALUE`. */
function describeNewSecret(params: Params): NewGoogleSecret {
  return {
    replication: chooseReplication(params.get('kms_key_id')),
    labels: parseTags(params, LABEL_RULES, MANAGED_BY_TAG),
  };
}

/** A key must be where the secret is, so a key in one region makes a secret with its one replica there. */
function chooseReplication(kmsKeyName: string | undefined): object {
  if (kmsKeyName === undefined) return { automatic: {} };
  const location = KMS_KEY_NAME.exec(kmsKeyName)?.[1];
  if (!location) {
    const form = 'projects/PROJECT/locations/LOCATION/keyRings/RING/cryptoKeys/KEY';
    throw new SecretRefError('invalid-reference', `kms_key_id must have the form ${form}`);
  }
  const customerManagedEncryption = { kmsKeyName };
  if (location === 'global') return { automatic: { customerManagedEncryption } };
  return { userManaged: { replicas: [{ location, customerManagedEncryption }] } };
}

/** Creates a secret with no version, unless it exists. A refusal is returned, since the secret may exist all the same. */
async function tryToCreateSecret(
  client: GoogleSecretManagerClient,
  { project, secret }: GoogleSecretId,
  description: NewGoogleSecret,
): Promise<Error | undefined> {
  const request = {
    action: `create ${project}/${secret}`,
    method: 'POST',
    url: client.secretsUrl(project, '', { secretId: secret }),
    json: description,
  };
  const response = await client.send(request);
  const status = googleErrorStatus(response);
  if (response.status === 200 || status === 'ALREADY_EXISTS') return undefined;
  if (status !== 'FAILED_PRECONDITION') return client.responseError(request, response, 'secretmanager.secrets.create');
  return new SecretRefError(
    'failed',
    `${SECRET_MANAGER} will not create ${project}/${secret}: a policy may demand a location or a key, or deny the key; ` +
      'check kms_key_id= in --to, or first run `gcloud secrets create`',
  );
}
