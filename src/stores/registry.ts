import { awsStores } from './aws/schemes.js';
import { cloudStores } from './cloud-stores.js';
import { sopsStores } from './sops/schemes.js';
import type { CreateStore } from './store.js';
import { vaultStores } from './vault/schemes.js';

export type Registry = Readonly<Record<string, () => Promise<CreateStore>>>;

/** A store's code is loaded when its scheme first appears. */
export const STORES: Registry = { ...sopsStores, ...vaultStores, ...awsStores, ...cloudStores };
