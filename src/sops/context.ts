import type { Reference } from '../reference/reference.js';
import { slashedRelative } from '../system/paths.js';
import type { MasterKey, MasterKeyKind } from './keys/master-key.js';

/** What this library needs of the program around it. Keys are cached for as long as one such object lives. */
export interface SopsContext {
  readonly cwd: string;
  /** Wraps one run of a program that holds a key, and gives it a deadline. */
  call<T>(call: KeyCall, attempt: (signal: AbortSignal) => Promise<T>): Promise<T>;
  /** Throws `refused` unless a rule allows an address that was found inside a file. `reason` completes "it …". */
  requireAllowed(reference: Reference, reason: string): void;
  warn(message: string): void;
  log(line: string): void;
  /** Loads the clients of the kinds of key that live in a service. A kind without one is left to the sops program. */
  readonly keyServices?: KeyServiceLoaders;
}

/** What it takes to use a master key. */
export interface KeyAccess<Context = SopsContext> {
  readonly context: Context;
  /** The absolute path of the file that is opened or written. Standard input has none. */
  readonly file?: string;
  /** Whose credentials to use for AWS KMS. */
  readonly aws?: { readonly profile?: string; readonly roleArn?: string };
}

/** What the module of each kind of key exports. */
export interface KeyService {
  unwrap(key: MasterKey, access: KeyAccess): Promise<Uint8Array>;
  /** Returns the key's entry for the metadata, with `secret` encrypted in it. */
  wrap(key: MasterKey, secret: Uint8Array, access: KeyAccess): Promise<MasterKey>;
}

export type KeyServiceLoaders = Readonly<Partial<Record<MasterKeyKind, () => Promise<KeyService>>>>;

export interface KeyCall {
  /** The kind of key, as messages name it. */
  readonly store: string;
  readonly address: string;
  readonly action: string;
  readonly once?: boolean;
  readonly timeoutMs?: number;
}

/** An absolute path as the user would type it, from the working directory. */
export function shownPath(path: string, { cwd }: Pick<SopsContext, 'cwd'>): string {
  return slashedRelative(cwd, path);
}
