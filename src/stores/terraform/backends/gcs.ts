import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { posix, resolve } from 'node:path';
import { realPath, withSlashes } from '../../../system/paths.js';
import { readTextFile } from '../../../system/read-file.js';
import { Workspace } from '../../../system/workspace.js';
import type { StoreContext } from '../../store.js';
import type { BackendCredentials, TerraformBackend } from './backend.js';
import { type BackendSettings, requireOwnEndpoint } from './settings.js';

export function parseGcsBackend(settings: BackendSettings, workspace: string): TerraformBackend {
  const endpoint = settings.find(
    'storage_custom_endpoint',
    'GOOGLE_BACKEND_STORAGE_CUSTOM_ENDPOINT',
    'GOOGLE_STORAGE_CUSTOM_ENDPOINT',
  );
  requireOwnEndpoint(endpoint, 'CLOUDSDK_API_ENDPOINT_OVERRIDES_STORAGE');
  const object = posix.join(settings.text('prefix') ?? '', `${workspace}.tfstate`).replace(/^\//, '');
  return {
    scheme: 'tfstategs',
    path: `${settings.requiredText('bucket')}/${object}`,
    credentials: { encryptionKey: settings.text('encryption_key') },
    unusableIdentity: findUnusableIdentity(settings),
  };
}

/**
 * The customer-supplied key in base64. As in Terraform, the backend's setting comes before the variable, and either may
 * be the path of a file, from the folder in which Terraform runs.
 */
export function readEncryptionKey(backend: BackendCredentials | undefined, context: StoreContext): string | undefined {
  const variable = process.env.GOOGLE_ENCRYPTION_KEY;
  const setting = backend?.encryptionKey ?? variable;
  if (!setting) return undefined;
  const path = setting.replace(/^~(?=[\\/])/, () => homedir());
  const file = resolve(backend?.folder ?? context.cwd, path);
  if (!existsSync(file)) return setting;
  const real = realPath(file);
  // The file's text is sent to the bucket, and a state file may have chosen both.
  if (setting !== variable && !new Workspace(context.cwd).contains(real)) {
    const reference = { scheme: 'file', path: withSlashes(real), params: new Map() };
    context.requireAllowed(reference, "reads the backend's encryption_key from a file outside the work tree");
  }
  // An empty file is a wrong key, not the absence of one.
  return readTextFile(real) || setting;
}

/** We log in with Application Default Credentials, which Terraform uses only when it finds none of these. */
function findUnusableIdentity(settings: BackendSettings): string | undefined {
  const token = settings.find('access_token', 'GOOGLE_OAUTH_ACCESS_TOKEN');
  if (token) return token.name;
  const keyFile = settings.find('credentials', 'GOOGLE_BACKEND_CREDENTIALS', 'GOOGLE_CREDENTIALS');
  if (keyFile && keyFile.value !== process.env.GOOGLE_APPLICATION_CREDENTIALS) return keyFile.name;
  return settings.find(
    'impersonate_service_account',
    'GOOGLE_BACKEND_IMPERSONATE_SERVICE_ACCOUNT',
    'GOOGLE_IMPERSONATE_SERVICE_ACCOUNT',
  )?.name;
}
