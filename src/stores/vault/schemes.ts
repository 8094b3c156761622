import type { CreateStore } from '../store.js';

export const vaultStores: Record<string, () => Promise<CreateStore>> = {
  vault: async () => (await import('./store.js')).createVaultStore,
  openbao: async () => (await import('./store.js')).createOpenBaoStore,
};
