import { SecretRefError, TransientError } from '../../../core/errors.js';
import type { ValueMap } from '../../../core/value.js';
import type { Reference } from '../../../reference/reference.js';
import { appendVersion, findNewerVersion } from '../../shared/append-version.js';
import { formatDocument } from '../../shared/document.js';
import { fillFlatPath } from '../../shared/flat-names.js';
import { requireWithinSize } from '../../shared/size-limit.js';
import { MANAGED_BY_TAG, parseTags, TAG_PARAMS, type TagRules } from '../../shared/tags.js';
import type {
  EntryLocator,
  EntrySelection,
  Store,
  StoreContext,
  StoreReach,
  StoreWriter,
  WriteRequest,
} from '../../store.js';
import { answeredKeyVaultVersion, innerErrorCode, KEY_VAULT, KeyVaultClient, keyVaultUrl } from './client.js';
import { KEY_VAULT_VISIBLE_WITHIN_MS, KeyVaultHistory } from './history.js';
import { listEnabledSecrets } from './list.js';
import { type KeyVaultSecretId, parseKeyVaultAddress, parseKeyVaultSecretId, splitKeyVaultPath } from './names.js';
import { isKeyVaultVersionEntry, type KeyVaultVersion, readKeyVaultSecret } from './read.js';

const MAX_VALUE_BYTES = 25 * 1024;
const NAME_RULES = { separator: '--', maxLength: 127 };
const NEW_SECRET_METADATA = { contentType: 'application/json', tags: MANAGED_BY_TAG };

const TAG_RULES: TagRules = {
  maxCount: 15,
  name: /^\P{Cc}{1,512}$/u,
  value: /^\P{Cc}{0,512}$/u,
  description: "a tag's name and value are up to 512 printable characters each",
};

/** Matches `VAULT/SECRET/VERSION`, and captures the secret's path and the version. */
const PINNED_PATH = /^([^/]+\/[^/]+)\/([\da-f]{32})\/?$/i;

/** `azurekeyvault://VAULT/SECRET[/VERSION]`: Azure Key Vault. */
export function createKeyVaultStore(context: StoreContext): Store {
  const client = new KeyVaultClient(context);
  return {
    params: TAG_PARAMS,
    reach: reachOfVault,
    select: selectSecret,
    read: ({ path }) => readKeyVaultSecret(client, parseKeyVaultSecretId(path)),
    list: ({ path }) => listEnabledSecrets(client, path),
    versions: { params: [], of: ({ path }) => PINNED_PATH.exec(path)?.[2], at: withVersion },
    writer: createKeyVaultWriter(client),
  };
}

function reachOfVault({ path }: Reference): StoreReach {
  const [vault = ''] = splitKeyVaultPath(path);
  if (parseKeyVaultAddress(vault).name) return 'remote';
  return { guarded: "sends an Azure token to a host outside Azure's Key Vault domains" };
}

function selectSecret({ path, params, fragment, wildcard }: Reference): EntrySelection {
  const segments = splitKeyVaultPath(path);
  const entry = { path: segments.join('/'), params };
  const isListing = wildcard && fragment?.length === 0 && segments.length === 1;
  if (isListing) return { entry, listing: true };
  parseKeyVaultSecretId(path);
  return { entry, fragment };
}

function withVersion(reference: Reference, version: string | undefined): Reference {
  const secretPath = reference.path.replace(PINNED_PATH, '$1').replace(/\/$/, '');
  return { ...reference, path: version ? `${secretPath}/${version}` : secretPath };
}

function createKeyVaultWriter(client: KeyVaultClient): StoreWriter {
  return {
    visibleWithinMs: KEY_VAULT_VISIBLE_WITHIN_MS,
    path: (template, secret) => fillFlatPath(template, secret, NAME_RULES),
    async check({ entry, document, current }) {
      describeVersion(entry, document, isKeyVaultVersionEntry(current) ? current : undefined);
      if (!current.found) await requireNotSoftDeleted(client, parseKeyVaultSecretId(entry.path));
    },
    findNewer: async (request) => findNewerVersion(await openHistory(client, request), request.current),
    write: async (request) => appendVersion(await openHistory(client, request), request),
  };
}

function openHistory(client: KeyVaultClient, { entry, current }: WriteRequest): Promise<KeyVaultHistory> {
  const secret = parseKeyVaultSecretId(entry.path);
  return KeyVaultHistory.open(client, secret, current, {
    entryName: nameEntry(entry),
    addVersion: async (document, previous) => setSecret(client, secret, describeVersion(entry, document, previous)),
  });
}

/** The body of a write. Tags and the content type belong to a version, so a new one has to be given them again. */
function describeVersion(entry: EntryLocator, document: ValueMap, previous: KeyVaultVersion | undefined): object {
  const { contentType, tags } = previous ?? NEW_SECRET_METADATA;
  const value = formatDocument(document);
  requireWithinSize(value, nameEntry(entry), MAX_VALUE_BYTES, 'keep large values in sops');
  return { value, contentType, tags: parseTags(entry.params, TAG_RULES, tags) };
}

async function setSecret(client: KeyVaultClient, secret: KeyVaultSecretId, json: object): Promise<string> {
  const { vault, name } = secret;
  const url = keyVaultUrl(vault, `secrets/${name}`);
  const request = { action: `write ${name}`, method: 'PUT', url, json, once: true };
  const response = await client.send(vault, request);
  const version = answeredKeyVaultVersion(response);
  if (version) return version;
  if (response.status !== 409) throw client.responseError(request, response, 'set');
  if (innerErrorCode(response).includes('Deleted')) throw softDeletedError(secret);
  throw new TransientError(`${KEY_VAULT} ${vault.host} is busy with another write (HTTP 409); try again`);
}

/** Throws if a deleted secret still holds the name. Without the right to look, the write itself finds out. */
async function requireNotSoftDeleted(client: KeyVaultClient, secret: KeyVaultSecretId): Promise<void> {
  const { vault, name } = secret;
  const url = keyVaultUrl(vault, `deletedsecrets/${name}`);
  const response = await client.send(vault, { action: `look for a deleted ${name}`, url });
  if (response.status === 200) throw softDeletedError(secret);
}

function softDeletedError({ vault, name }: KeyVaultSecretId): SecretRefError {
  return new SecretRefError(
    'conflict',
    `${name} in ${KEY_VAULT} ${vault.host} is deleted but recoverable, and its name cannot be reused yet; ` +
      'run `az keyvault secret recover` to get its keys back, or `az keyvault secret purge`',
  );
}

function nameEntry({ path }: EntryLocator): string {
  return `the Key Vault secret ${path}`;
}
