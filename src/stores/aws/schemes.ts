import type { CreateStore } from '../store.js';

export const awsStores: Record<string, () => Promise<CreateStore>> = {
  awssecrets: async () => (await import('./secrets-manager/store.js')).createSecretsManagerStore,
  awssec: async () => (await import('./secrets-manager/store.js')).createSecretsManagerStore,
  awsssm: async () => (await import('./ssm/store.js')).createParameterStore,
  s3: async () => (await import('./s3/store.js')).createS3Store,
  awskms: async () => (await import('./kms-store.js')).createKmsStore,
};
