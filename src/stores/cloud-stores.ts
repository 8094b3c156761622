import type { CreateStore } from './store.js';
import type { StateScheme } from './terraform/sources.js';

type Load = () => Promise<CreateStore>;

/** What vals v0.46.0 reads and we do not. */
export const DELEGATED_SCHEMES: readonly string[] = [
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

const delegated: Load = async () => (await import('./delegated.js')).createDelegatedStore;

export const cloudStores: Record<string, Load> = {
  gcpsecrets: async () => (await import('./gcp/secret-manager.js')).createSecretManagerStore,
  gcs: async () => (await import('./gcp/storage.js')).createStorageStore,
  azurekeyvault: async () => (await import('./azure/key-vault.js')).createKeyVaultStore,
  k8s: async () => (await import('./kubernetes.js')).createKubernetesStore,
  tfstate: terraform('tfstate'),
  tfstates3: terraform('tfstates3'),
  tfstategs: terraform('tfstategs'),
  tfstateazurerm: terraform('tfstateazurerm'),
  tfstateremote: terraform('tfstateremote'),
  ...Object.fromEntries(DELEGATED_SCHEMES.map((scheme) => [scheme, delegated])),
};

function terraform(scheme: StateScheme): Load {
  return async () => {
    const { createStateStore } = await import('./terraform/store.js');
    return (context) => createStateStore(scheme, context);
  };
}
