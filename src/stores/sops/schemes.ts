import type { CreateStore } from '../store.js';

export const sopsStores: Record<string, () => Promise<CreateStore>> = {
  sops: async () => (await import('./store.js')).createSopsStore,
};
