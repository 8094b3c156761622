import type { KeyServiceLoaders } from '../../../sops/index.js';

/** These services use the stores' clients, so only a store's context may hand them to the SOPS library. */
export const CLOUD_KEY_SERVICES: KeyServiceLoaders = {
  kms: () => import('./aws-kms.js'),
  gcp_kms: () => import('./gcp-kms.js'),
  azure_kv: () => import('./azure-key-vault.js'),
  hc_vault: () => import('./vault-transit.js'),
};
