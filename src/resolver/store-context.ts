import type { SopsContext } from '../sops/index.js';
import { CLOUD_KEY_SERVICES } from '../stores/sops/key-services/index.js';
import type { EntryLocator, EntryLookup, StoreContext } from '../stores/store.js';
import type { ReferenceAuthorizer } from './authorizer.js';
import { CallScheduler } from './call-scheduler.js';
import type { Redactor } from './redactor.js';
import type { ResolverSettings } from './settings.js';

interface StoreContextParts {
  readonly cwd: string;
  readonly authorizer: ReferenceAuthorizer;
  readonly redactor: Redactor;
  readFrom(scheme: string, entry: EntryLocator): Promise<EntryLookup>;
}

/** What a store, or the SOPS library, may ask of the resolver. Everything that a store says passes through the redactor. */
export function createStoreContext(settings: ResolverSettings, parts: StoreContextParts): StoreContext & SopsContext {
  const { cwd, authorizer, redactor, readFrom } = parts;
  const log = (line: string): void => settings.log?.(redactor.redactText(line));
  const scheduler = new CallScheduler({ ...settings, log: settings.log && log });
  return {
    cwd,
    call: (call, attempt) => scheduler.run(call, attempt),
    readFrom,
    requireAllowed: (reference, concern) => authorizer.requireAllowedAddress(reference, concern),
    warn: (message) => settings.warn?.(redactor.redactText(message)),
    log,
    keyServices: CLOUD_KEY_SERVICES,
  };
}
