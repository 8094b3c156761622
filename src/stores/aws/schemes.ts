import type { CreateStore } from '../store.js';

export const awsStores: Record<string, () => Promise<CreateStore>> = {};
