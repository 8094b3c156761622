import { getOrCreate } from '../../core/util/get-or-create.js';
import type { Params } from '../../reference/reference.js';
import { ListingCache } from '../shared/listing-cache.js';
import type { CreateStore, EntryLocator, EntryLookup, ListedSecret, Store, StoreContext } from '../store.js';
import { chooseVaultIdentity } from './identity.js';
import { readVaultFolder } from './list.js';
import { MountFinder } from './mounts.js';
import { OPENBAO, VAULT, type VaultProduct } from './product.js';
import { readVaultSecret } from './read.js';
import { selectVaultEntry, VAULT_PARAMS, VAULT_VERSIONS, vaultReach } from './references.js';
import { openVaultSession, type VaultSession } from './session.js';
import { readVaultSettings } from './settings.js';
import { createVaultWriter, type VaultWriter } from './write.js';

export const createVaultStore: CreateStore = (context) => createStore(VAULT, context);
export const createOpenBaoStore: CreateStore = (context) => createStore(OPENBAO, context);

/** A standby is usually milliseconds behind. Neither product names a bound, so this one is generous. */
const STANDBY_LAG_MS = 10_000;

/** Everything that one identity knows about one server. */
interface VaultServer {
  readonly session: VaultSession;
  readonly mounts: MountFinder;
  readonly writer: VaultWriter;
  readonly listed: ListingCache;
}

function createStore(product: VaultProduct, context: StoreContext): Store {
  const servers = new Map<string, VaultServer>();

  function serverFor(params: Params): VaultServer {
    const { address, namespace } = readVaultSettings(product, params);
    const key = JSON.stringify([address, namespace, chooseVaultIdentity(product, params)]);
    return getOrCreate(servers, key, () => {
      const session = openVaultSession(product, params, context);
      const mounts = new MountFinder(session);
      return { session, mounts, writer: createVaultWriter(session, mounts), listed: new ListingCache() };
    });
  }

  return {
    params: VAULT_PARAMS,
    reach: vaultReach,
    select: selectVaultEntry,
    versions: VAULT_VERSIONS,
    read: async (entry) => readEntry(serverFor(entry.params), entry),
    list: async (entry) => listSecrets(serverFor(entry.params), entry.path),
    writer: {
      visibleWithinMs: STANDBY_LAG_MS,
      findNewer: async (request) => serverFor(request.entry.params).writer.findNewer(request),
      isStale: async (request) => serverFor(request.entry.params).writer.isStale(request),
      findRetention: async (request) => serverFor(request.entry.params).writer.findRetention(request),
      check: async (request) => serverFor(request.entry.params).writer.check(request),
      write: async (request) => serverFor(request.entry.params).writer.write(request),
    },
  };
}

async function readEntry(
  { session, mounts, listed }: VaultServer,
  { path, params }: EntryLocator,
): Promise<EntryLookup> {
  const version = params.get('version');
  const justListed = version ? undefined : listed.get(path);
  return justListed ?? readVaultSecret(session, await mounts.find(path), path, version);
}

async function listSecrets({ session, mounts, listed }: VaultServer, folder: string): Promise<ListedSecret[]> {
  const secrets = await readVaultFolder(session, await mounts.find(folder), folder);
  for (const [name, lookup] of secrets) listed.set(folder + name, lookup);
  return [...secrets.keys()].map((name) => ({
    key: name,
    reference: { path: folder + name, params: new Map(), fragment: [], wildcard: true },
  }));
}
