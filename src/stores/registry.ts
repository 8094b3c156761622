import type { KeyServiceLoaders } from '../sops/index.js';
import type { CreateStore } from './store.js';
import type { StateScheme } from './terraform/locations.js';

type LoadStore = () => Promise<CreateStore>;

/** The stores by their schemes. */
export type StoreRegistry = Readonly<Record<string, LoadStore>>;

/** The schemes that vals v0.46.0 reads and we do not, which are handed to a vals on PATH. */
const DELEGATED_SCHEMES: readonly string[] = [
  'bw',
  'conjur',
  'doppler',
  'gitlab',
  'gkms',
  'googlesheets',
  'hcpvaultsecrets',
  'httpjson',
  'infisical',
  'keychain',
  'oci',
  'onepasswordconnect',
  'op',
  'pulumistateapi',
  'scw',
  'servercore',
  'tfstategitlab',
  'tss',
  'yclockbox',
];

const loadDelegatedStore: LoadStore = async () => (await import('./delegated/store.js')).createDelegatedStore;

/** A store's code is loaded when its scheme first appears. */
export const STORES: StoreRegistry = {
  echo: async () => (await import('./local/echo.js')).createEchoStore,
  file: async () => (await import('./local/file.js')).createFileStore,
  envsubst: async () => (await import('./local/envsubst.js')).createEnvsubstStore,
  exec: async () => (await import('./local/exec.js')).createExecStore,
  sops: async () => (await import('./sops/store.js')).createSopsStore,
  vault: async () => (await import('./vault/store.js')).createVaultStore,
  openbao: async () => (await import('./vault/store.js')).createOpenBaoStore,
  awssecrets: async () => (await import('./aws/secrets-manager/store.js')).createSecretsManagerStore,
  awssec: async () => (await import('./aws/secrets-manager/store.js')).createSecretsManagerStore,
  awsssm: async () => (await import('./aws/ssm/store.js')).createParameterStore,
  s3: async () => (await import('./aws/s3/store.js')).createS3Store,
  awskms: async () => (await import('./aws/kms/store.js')).createKmsStore,
  gcpsecrets: async () => (await import('./gcp/secret-manager/store.js')).createGoogleSecretManagerStore,
  gcs: async () => (await import('./gcp/storage/store.js')).createCloudStorageStore,
  azurekeyvault: async () => (await import('./azure/key-vault/store.js')).createKeyVaultStore,
  k8s: async () => (await import('./kubernetes/store.js')).createKubernetesStore,
  tfstate: terraformStoreLoader('tfstate'),
  tfstates3: terraformStoreLoader('tfstates3'),
  tfstategs: terraformStoreLoader('tfstategs'),
  tfstateazurerm: terraformStoreLoader('tfstateazurerm'),
  tfstateremote: terraformStoreLoader('tfstateremote'),
  ...Object.fromEntries(DELEGATED_SCHEMES.map((scheme) => [scheme, loadDelegatedStore])),
};

function terraformStoreLoader(scheme: StateScheme): LoadStore {
  return async () => {
    const { createStateStore } = await import('./terraform/store.js');
    return (context) => createStateStore(scheme, context);
  };
}

/** These services use the stores' clients, so only a store's context may hand them to the SOPS library. */
export const CLOUD_KEY_SERVICES: KeyServiceLoaders = {
  kms: () => import('./sops/key-services/aws-kms.js'),
  gcp_kms: () => import('./sops/key-services/gcp-kms.js'),
  azure_kv: () => import('./sops/key-services/azure-key-vault.js'),
  hc_vault: () => import('./sops/key-services/vault-transit.js'),
};
