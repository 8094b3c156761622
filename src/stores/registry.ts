import { awsStores } from './aws/schemes.js';
import { cloudStores } from './cloud-stores.js';
import { sopsStores } from './sops/schemes.js';
import type { CreateStore } from './store.js';
import { vaultStores } from './vault/schemes.js';

export type Registry = Readonly<Record<string, () => Promise<CreateStore>>>;

/** A store's code is loaded when its scheme first appears. */
export const STORES: Registry = {
  echo: async () => (await import('./echo.js')).createEchoStore,
  file: async () => (await import('./file.js')).createFileStore,
  envsubst: async () => (await import('./envsubst.js')).createEnvsubstStore,
  exec: async () => (await import('./exec.js')).createExecStore,
  ...sopsStores,
  ...vaultStores,
  ...awsStores,
  ...cloudStores,
};
