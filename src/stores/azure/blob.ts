import { createHmac } from 'node:crypto';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { readTextFile } from '../../system/read-file.js';
import { type RequestHeaders, RestClient } from '../http/rest-client.js';
import { encodePath, readEndpointVariable } from '../http/urls.js';
import { jsonFieldAt, jsonListAt, jsonTextAt, readJson } from '../shared/json-fields.js';
import { LoginCache } from '../shared/login-cache.js';
import type { EntryLookup, StoreContext } from '../store.js';
import { type AzureCredentials, azureCredentials, azureLogInAdvice } from './credentials.js';

const STORE = 'Blob Storage';
const BLOB_ENDPOINT = 'AZURE_STORAGE_SERVICE_ENDPOINT';
const MANAGER_ENDPOINT = 'ARM_ENDPOINT';
const API_VERSION = '2021-08-06';
const KEY_KEPT_MS = 600_000;

const PUBLIC_CLOUD = { blobs: 'blob.core.windows.net', manager: 'https://management.azure.com' };
/** `domains` matches the hosts of a cloud's services and of its login. */
const SOVEREIGN_CLOUDS = [
  {
    domains: /\.(?:usgovcloudapi\.net|microsoftonline\.us)(?:[:/]|$)/i,
    blobs: 'blob.core.usgovcloudapi.net',
    manager: 'https://management.usgovcloudapi.net',
  },
  {
    domains: /\.(?:chinacloudapi|microsoftonline)\.cn(?:[:/]|$)/i,
    blobs: 'blob.core.chinacloudapi.cn',
    manager: 'https://management.chinacloudapi.cn',
  },
];

export interface BlobPath {
  /** The resource group, which is needed only to ask for the account's key. */
  readonly group: string;
  readonly account: string;
  readonly container: string;
  readonly blob: string;
}

export interface BlobAccess {
  readonly useToken?: boolean;
  readonly accessKey?: string;
  readonly subscription?: string;
  readonly tenantId?: string;
}

/** Reads blobs with a token, a given account key, or the key that Resource Manager holds. */
export class BlobReader {
  private readonly blobs: RestClient;
  private readonly manager: RestClient;
  private readonly authorize: AzureCredentials;
  private readonly keys = new LoginCache<string>();

  constructor(context: StoreContext) {
    const remedy = (variable: string): string => `check the account's name, the network and ${variable}`;
    this.blobs = new RestClient(context, { store: STORE, remedy: remedy(BLOB_ENDPOINT) });
    this.manager = new RestClient(context, { store: 'Azure Resource Manager', remedy: remedy(MANAGER_ENDPOINT) });
    this.authorize = azureCredentials(context);
  }

  async read(path: BlobPath, access: BlobAccess): Promise<EntryLookup> {
    const { useToken, accessKey, tenantId } = access;
    const { account, container, blob } = path;
    const endpoint = readEndpointVariable(BLOB_ENDPOINT, (text) => text.replaceAll('{account}', account));
    const url = new URL(`${endpoint ?? `https://${account}.${chooseCloud().blobs}`}/${container}/${encodePath(blob)}`);
    // Storage takes tokens for this one audience in every cloud.
    const headers = useToken
      ? { ...serviceHeaders(), ...(await this.authorize('https://storage.azure.com', tenantId)) }
      : signWithSharedKey(url, account, accessKey ?? (await this.fetchAccountKey(path, access)));

    const request = { action: `read ${container}/${blob}`, url, headers };
    const response = await this.blobs.send(request);
    if (response.status === 200) return { found: true, value: response.body };
    // This is no missing entry, or `optional=true` would turn a misspelled container into an empty value.
    if (response.headers['x-ms-error-code'] === 'ContainerNotFound') {
      throw new SecretRefError(
        'failed',
        `the storage account ${account} has no container ${container}; check its name`,
      );
    }
    if (response.status === 404) {
      return { found: false, message: `the storage account ${account} has no blob ${container}/${blob}` };
    }
    const advice = useToken
      ? { needs: 'the role Storage Blob Data Reader', logIn: azureLogInAdvice() }
      : { needs: "the account's current key, or ARM_USE_AZUREAD=true", logIn: 'check AZURE_STORAGE_ACCESS_KEY' };
    throw this.blobs.failure(request, response, advice);
  }

  private fetchAccountKey({ group, account }: BlobPath, access: BlobAccess): Promise<string> {
    const subscription = access.subscription || process.env.AZURE_SUBSCRIPTION_ID || readDefaultSubscription();
    if (!subscription || !/^[\w-]+$/.test(subscription) || !group) {
      throw new SecretRefError(
        'denied',
        `there is no key for the storage account ${account}; set AZURE_STORAGE_ACCESS_KEY or ARM_USE_AZUREAD=true, ` +
          'or name its resource group and set AZURE_SUBSCRIPTION_ID',
      );
    }
    const id = `subscriptions/${subscription}/resourceGroups/${encodePath(group)}/providers/Microsoft.Storage/storageAccounts/${account}`;
    return this.keys.get(id, async () => {
      const resource = chooseCloud().manager;
      const request = {
        action: `list the keys of ${group}/${account}`,
        method: 'POST',
        url: new URL(`${readEndpointVariable(MANAGER_ENDPOINT) ?? resource}/${id}/listKeys?api-version=2023-05-01`),
        headers: await this.authorize(resource, access.tenantId),
      };
      const response = await this.manager.send(request);
      const key = response.status === 200 && response.text('keys', 0, 'value');
      if (key) return { credential: key, until: Date.now() + KEY_KEPT_MS };
      const needs = 'Microsoft.Storage/storageAccounts/listKeys/action, or ARM_USE_AZUREAD=true';
      throw this.manager.failure(request, response, { needs, logIn: azureLogInAdvice() });
    });
  }
}

/** One variable that names a sovereign cloud is enough: a namesake of the account in the public one is someone else's. */
function chooseCloud(): typeof PUBLIC_CLOUD {
  const addresses = [MANAGER_ENDPOINT, BLOB_ENDPOINT, 'AZURE_AUTHORITY_HOST'].map((name) => process.env[name] ?? '');
  return SOVEREIGN_CLOUDS.find(({ domains }) => addresses.some((address) => domains.test(address))) ?? PUBLIC_CLOUD;
}

/** Reads `GROUP/ACCOUNT/CONTAINER/BLOB`. The account becomes part of a host name, so its form matters. */
export function parseBlobPath(path: string): BlobPath {
  const [, group = '', account, container, blob] = /^([^/]*)\/([a-z\d]{3,24})\/([a-z\d$-]+)\/(.+)$/.exec(path) ?? [];
  if (!account || !container || !blob) {
    throw new SecretRefError(
      'invalid-reference',
      'a blob is named as GROUP/ACCOUNT/CONTAINER/BLOB, with the account and the container in lower case',
    );
  }
  // This refuses dot segments.
  encodePath(path);
  return { group, account, container, blob };
}

function serviceHeaders(): RequestHeaders {
  return { 'x-ms-date': new Date().toUTCString(), 'x-ms-version': API_VERSION };
}

/** Signs with the account's key a GET that has no query, and none of the eleven standard headers that are signed. */
function signWithSharedKey(url: URL, account: string, key: string): RequestHeaders {
  const headers = serviceHeaders();
  const lines = Object.entries(headers).map(([name, value]) => `${name}:${value}`);
  const signed = ['GET', ...Array<string>(11).fill(''), ...lines, `/${account}${url.pathname}`].join('\n');
  const signature = createHmac('sha256', Buffer.from(key, 'base64')).update(signed).digest('base64');
  return { ...headers, authorization: `SharedKey ${account}:${signature}` };
}

/** Reads the subscription that `az account set` chose. */
function readDefaultSubscription(): string | undefined {
  const folder = process.env.AZURE_CONFIG_DIR || join(homedir(), '.azure');
  const profile = readJson(readTextFile(join(folder, 'azureProfile.json')) ?? '');
  const chosen = jsonListAt(profile, 'subscriptions').find(
    (subscription) => jsonFieldAt(subscription, 'isDefault') === true,
  );
  return jsonTextAt(chosen, 'id');
}
