import type { CreateStore } from '../store.js';

export const vaultStores: Record<string, () => Promise<CreateStore>> = {};
