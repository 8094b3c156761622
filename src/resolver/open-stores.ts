import { SecretRefError } from '../core/errors.js';
import { getOrCreate } from '../core/util/get-or-create.js';
import { didYouMean } from '../core/util/suggest.js';
import type { Reference } from '../reference/reference.js';
import type { SopsContext } from '../sops/index.js';
import { CLOUD_KEY_SERVICES, STORES, type StoreRegistry } from '../stores/registry.js';
import type { EntryLocator, EntryLookup, Store, StoreContext, StoreWriter } from '../stores/store.js';
import { Workspace } from '../system/workspace.js';
import { type AuthorizedReference, ReferenceAuthorizer, type Requester } from './authorizer.js';
import { CachedStore } from './cached-store.js';
import { CallScheduler } from './call-scheduler.js';
import { Policy } from './policy.js';
import { Redactor } from './redactor.js';
import type { ResolverSettings } from './settings.js';

interface StoreContextParts {
  readonly workspace: Workspace;
  readonly authorizer: ReferenceAuthorizer;
  readonly redactor: Redactor;
  readFrom(scheme: string, entry: EntryLocator): Promise<EntryLookup>;
}

/** Opens each store once, when its scheme first appears. Reading and writing share them. */
export class OpenStores {
  readonly workspace: Workspace;
  readonly policy: Policy;
  readonly authorizer: ReferenceAuthorizer;
  readonly redactor = new Redactor();
  readonly context: StoreContext & SopsContext;
  private readonly registry: StoreRegistry;
  private readonly opening = new Map<string, Promise<CachedStore>>();
  private readonly opened: CachedStore[] = [];

  constructor(settings: ResolverSettings) {
    this.workspace = settings.workspace ?? new Workspace(process.cwd());
    this.policy = new Policy(settings.policy);
    this.authorizer = new ReferenceAuthorizer(this.policy, this.workspace);
    this.registry = { ...STORES, ...settings.stores };
    this.context = createStoreContext(settings, {
      workspace: this.workspace,
      authorizer: this.authorizer,
      redactor: this.redactor,
      readFrom: async (scheme, entry) => (await this.open(scheme)).get(entry),
    });
  }

  open(scheme: string): Promise<CachedStore> {
    return getOrCreate(this.opening, scheme, () => this.load(scheme));
  }

  /** Throws unless the scheme is known and its store can be written to. */
  async openForWriting(scheme: string): Promise<{ readonly store: Store; readonly writer: StoreWriter }> {
    const { store } = await this.open(scheme);
    if (store.writer) return { store, writer: store.writer };
    throw new SecretRefError('usage', `the store "${scheme}" cannot be written to; choose another --to`);
  }

  /** Throws unless the reference is well formed and the policy allows it. It calls no store. */
  async authorize(reference: Reference, requester: Requester): Promise<AuthorizedReference> {
    const { store } = await this.open(reference.scheme);
    return this.authorizer.authorize(store, reference, requester);
  }

  /** Drops what has been read, and keeps logins and connections. */
  clearCache(): void {
    this.workspace.clearCache();
    for (const cachedStore of this.opened) cachedStore.forget();
  }

  private async load(scheme: string): Promise<CachedStore> {
    const loadStore = Object.hasOwn(this.registry, scheme) ? this.registry[scheme] : undefined;
    if (!loadStore) {
      const suggestion = didYouMean(scheme, Object.keys(this.registry));
      throw new SecretRefError('invalid-reference', `there is no store "${scheme.slice(0, 40)}"${suggestion}`);
    }
    const createStore = await loadStore();
    const cachedStore = new CachedStore(createStore(this.context));
    this.opened.push(cachedStore);
    return cachedStore;
  }
}

/** What a store, or the SOPS library, may ask of the resolver. Everything that a store says passes through the redactor. */
function createStoreContext(settings: ResolverSettings, parts: StoreContextParts): StoreContext & SopsContext {
  const { workspace, authorizer, redactor, readFrom } = parts;
  const log = (line: string): void => settings.log?.(redactor.redactText(line));
  const scheduler = new CallScheduler({ ...settings, log: settings.log && log });
  return {
    isLenient: settings.isLenient,
    cwd: workspace.cwd,
    readFile: (path) => workspace.readFile(path),
    call: (call, attempt) => scheduler.run(call, attempt),
    readFrom,
    requireAllowed: (reference, concern) => authorizer.requireAllowedAddress(reference, concern),
    warn: (message) => settings.warn?.(redactor.redactText(message)),
    log,
    keyServices: CLOUD_KEY_SERVICES,
  };
}
