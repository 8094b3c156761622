import { SecretRefError } from '../../core/errors.js';
import { parseGoBoolean } from '../../core/util/go-boolean.js';
import { BlobReader, parseBlobPath } from '../azure/blob.js';
import { createObjectReader, splitObjectPath } from '../gcp/storage/read.js';
import { encodePath } from '../http/urls.js';
import type { EntryLocator, EntryLookup, Store, StoreContext, StoreReach } from '../store.js';
import type { BackendCredentials, RemoteStateScheme } from './backends/backend.js';
import { readEncryptionKey } from './backends/gcs.js';
import { isKnownTerraformHost, normalizeHost, parseWorkspacePath } from './hcp/hosts.js';
import { WorkspaceReader } from './hcp/read.js';

export type StateScheme = 'tfstate' | RemoteStateScheme;

/** One kind of place where states are kept. */
export interface StateLocationKind {
  /** How a location is written, such as `BUCKET/KEY`. Errors show it. */
  readonly form: string;
  readonly params: Store['params'];
  /** Throws `invalid-reference` for a location that this kind cannot have. */
  check?(location: string): void;
  reach(path: string): StoreReach;
  /** `backend` is given when a state file's backend has led to the location. */
  fetch(location: EntryLocator, backend?: BackendCredentials): Promise<EntryLookup>;
}

/** What is handed on to the S3 store. `external_id` can come only from a backend. */
const S3_PARAMS = ['profile', 'region', 'role_arn', 'external_id'];

export function createLocationKinds(context: StoreContext): Record<StateScheme, StateLocationKind> {
  return {
    tfstate: createFileLocation(context),
    tfstates3: createS3Location(context),
    tfstategs: createGcsLocation(context),
    tfstateazurerm: createAzureLocation(context),
    tfstateremote: createWorkspaceLocation(context),
  };
}

function createFileLocation(context: StoreContext): StateLocationKind {
  return {
    form: 'FILE',
    // vals takes these for the backend that the file names.
    params: { aws_profile: 'open', az_subscription_id: 'open' },
    reach: () => 'file',
    async fetch({ path }) {
      const value = await context.readFile(path);
      return value ? { found: true, value } : { found: false, message: `there is no state file ${path}` };
    },
  };
}

function createS3Location(context: StoreContext): StateLocationKind {
  return {
    form: 'BUCKET/KEY',
    params: { aws_profile: 'open', profile: 'open', region: 'open', role_arn: 'role' },
    check(location) {
      if (!/^[\w.-]+\/./.test(location)) {
        throw new SecretRefError('invalid-reference', 'an S3 object is named as BUCKET/KEY');
      }
      // Encoding refuses dot segments.
      encodePath(location);
    },
    reach: () => 'remote',
    fetch({ path, params }) {
      const forS3 = new Map([...params].filter(([name]) => S3_PARAMS.includes(name)));
      const profile = params.get('aws_profile');
      if (profile) forS3.set('profile', profile);
      return context.readFrom('s3', { path, params: forS3 });
    },
  };
}

function createGcsLocation(context: StoreContext): StateLocationKind {
  const readObject = createObjectReader(context);
  return {
    form: 'BUCKET/OBJECT',
    params: {},
    check: splitObjectPath,
    reach: () => 'remote',
    fetch: ({ path }, backend) => readObject(path, { encryptionKey: readEncryptionKey(backend, context) }),
  };
}

function createAzureLocation(context: StoreContext): StateLocationKind {
  const blobs = new BlobReader(context);
  return {
    form: 'GROUP/ACCOUNT/CONTAINER/BLOB',
    params: { az_subscription_id: 'open' },
    check: parseBlobPath,
    reach: () => 'remote',
    fetch: ({ path, params }, backend) =>
      blobs.read(parseBlobPath(path), {
        useToken: backend?.useToken ?? parseGoBoolean(process.env.ARM_USE_AZUREAD ?? ''),
        accessKey: backend?.accessKey ?? (process.env.AZURE_STORAGE_ACCESS_KEY || undefined),
        tenantId: backend?.tenantId,
        subscription: params.get('az_subscription_id'),
      }),
  };
}

function createWorkspaceLocation(context: StoreContext): StateLocationKind {
  const workspaces = new WorkspaceReader(context);
  return {
    form: 'HOST/ORGANIZATION/WORKSPACE',
    params: { tfe_token: 'guarded', tfe_credentials_file: 'guarded' },
    check: parseWorkspacePath,
    reach: (path) =>
      isKnownTerraformHost(normalizeHost(path.slice(0, path.indexOf('/'))))
        ? 'remote'
        : { guarded: 'sends your Terraform token to a host that neither TFE_ADDRESS nor TF_CLOUD_HOSTNAME names' },
    fetch: (location, backend) => workspaces.read(location, backend),
  };
}
