import type { CreateStore } from './store.js';

export const cloudStores: Record<string, () => Promise<CreateStore>> = {};
