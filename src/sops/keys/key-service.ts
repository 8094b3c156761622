import { SecretRefError } from '../../core/errors.js';
import { parseGoBoolean } from '../../core/util/go-boolean.js';
import type { KeyService, MasterKeyKind } from './master-key.js';

const KEY_SERVICES: Readonly<Record<MasterKeyKind, () => Promise<KeyService>>> = {
  age: () => import('../key-services/age.js'),
  pgp: () => import('../key-services/pgp.js'),
  kms: () => import('../../stores/sops/key-services/aws-kms.js'),
  gcp_kms: () => import('../../stores/sops/key-services/gcp-kms.js'),
  azure_kv: () => import('../../stores/sops/key-services/azure-key-vault.js'),
  hc_vault: () => import('../../stores/sops/key-services/vault-transit.js'),
  hckms: () => import('../key-services/sops-program.js'),
};

/** Loads the code for one kind of key. */
export function loadKeyService(kind: MasterKeyKind): Promise<KeyService> {
  if (parseGoBoolean(process.env.SOPS_ENABLE_LOCAL_KEYSERVICE ?? '') === false) {
    const cause =
      'SOPS_ENABLE_LOCAL_KEYSERVICE forbids the keys of this machine, and a remote key service is not supported';
    throw new SecretRefError('denied', cause);
  }
  return KEY_SERVICES[kind]();
}
