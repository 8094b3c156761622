import type { ErrorCode } from '../core/errors.js';
import type { SecretName } from '../core/secret-name.js';
import type { Value, ValueMap } from '../core/value.js';
import type { Params, Reference } from '../reference/reference.js';
import type { EncryptionSettings, SopsContext } from '../sops/index.js';

/**
 * One scheme's access to its service. Creating it and its synchronous methods must be cheap and offline, since
 * `check` uses them without credentials: load SDKs in `read` and `write`. Failures are SecretRefErrors.
 * Caching, policy, retries, deadlines and the parameters that every store has are the resolver's job.
 */
export interface Store {
  /**
   * The parameters that the store understands; a name ending in `*` is a prefix. `guarded` ones name an address, a
   * credential or where to find one, and need a policy rule; so does a `role`, except under the commands of vals and
   * flux-repo. Others never reach the store.
   * An absent parameter is filled from `VALS_<NAME>`, and an empty one is removed, before the store sees it.
   */
  readonly params: Readonly<Record<string, ParamKind>>;
  /** Parameters that count by their presence: kept when empty, and never filled from `VALS_<NAME>`. */
  readonly presenceParams?: readonly string[];
  /** Parameters that vals knows for this store, and that mean nothing here. Any other unknown one is an error. */
  readonly ignoredParams?: readonly string[];
  /** Whether the store takes parameters beyond `params` too. All of those are guarded. */
  readonly anyParams?: boolean;

  /** Whether its entries are SOPS files, whose readers and old versions `diff` and `audit` can look at. */
  readonly opensSopsFiles?: boolean;

  /** Says what following the reference would touch, which decides whether it needs a policy rule. */
  reach(reference: Reference): StoreReach;
  /**
   * Splits a reference into the entry to fetch and the way into it, and throws `invalid-reference` for a form that
   * the store does not have. By default the path and parameters are the entry and the fragment is the way.
   */
  select?(reference: Reference): EntrySelection;
  /** Replaces the default way into an entry, which parses text as YAML or JSON and follows keys and indexes. */
  extract?(value: Value, fragment: readonly string[]): Value | undefined;

  /** Says why an entry that was found does not give what the reference must mean. `isRaw` stands for `encode=raw`. */
  findMistake?(found: StoreEntry, selection: EntrySelection, isRaw: boolean): string | undefined;

  read(entry: EntryLocator): Promise<EntryLookup>;
  /** Replaces `read`, and gets all entries that are wanted at one time. It returns a promise for each, in order. */
  readMany?(entries: readonly EntryLocator[]): Promise<EntryLookup>[];
  /** Lists every secret under a path, for a selection with `listing`. */
  list?(entry: EntryLocator): Promise<ListedSecret[]>;
  /** Says, for each selection in order, what can be seen to be wrong with no key and no network. */
  examine?(selections: readonly EntrySelection[]): Promise<EntryFlaw[][]>;

  readonly versions?: VersionSyntax;
  readonly writer?: StoreWriter;
}

export type ParamKind = 'open' | 'guarded' | 'role';

export type CreateStore = (context: StoreContext) => Store;

export type StoreReach =
  /** The reference carries the value itself. */
  | 'nothing'
  /** The entry's path is a local file. The resolver finds it, and the store gets its real, absolute path. */
  | 'file'
  /** The store calls a service at the operator's own address. */
  | 'remote'
  /** The reference needs a policy rule. The text completes "it …", as in "runs a command". */
  | { readonly guarded: string };

/** One entry at one version. Equal locators are fetched once. */
export interface EntryLocator {
  readonly path: string;
  readonly params: Params;
}

export interface EntrySelection {
  readonly entry: EntryLocator;
  /** The keys that lead into the entry. Without them the entry is taken as it is; an empty list parses all of it. */
  readonly fragment?: readonly string[];
  /** The reference means every secret under the entry's path. */
  readonly listing?: boolean;
  /**
   * For a policy rule, the paths that may get read, if the written one misleads. The rule must match each of them,
   * unless it spells out what they differ in. By default it may match the written path or the entry's.
   */
  readonly readings?: { readonly paths: readonly string[]; readonly differIn?: string };
}

export type EntryLookup = StoreEntry | MissingEntry;

export interface StoreEntry {
  readonly found: true;
  /** The stored bytes or text, or a map where the store itself keeps structure. */
  readonly value: Value;
  /** The version that a reference pins to get this value again. */
  readonly version?: string;
  /** What `write` needs for check-and-set, such as an ETag. */
  readonly revision?: string;
}

export interface MissingEntry {
  readonly found: false;
  /** A whole clause that names the store and address: "Vault at https://… has no secret kv/app". */
  readonly message: string;
  readonly revision?: string;
}

export interface EntryFlaw {
  /** A `broken` entry is unfit whichever key is read. */
  readonly kind: 'no-entry' | 'no-key' | 'broken';
  readonly code: ErrorCode;
  readonly message: string;
}

export interface ListedSecret {
  /** The secret's name below the path. */
  readonly key: string;
  /** The reference that reads this one secret. Its parameters are added to those of the reference that asked for the listing. */
  readonly reference: Omit<Reference, 'scheme'>;
}

/** How a version is spelled in a reference. */
export interface VersionSyntax {
  /** The parameters that choose a version. They are blanked where the newest version is wanted. */
  readonly params: readonly string[];
  /** The fixed version that the reference names. `latest`, a stage or an alias is none. */
  of(reference: Reference): string | undefined;
  /** Pins the reference to `version`. With undefined, it removes any version, stage or alias. */
  at(reference: Reference, version: string | undefined): Reference;
}

/** Stores a document of text values, each of which `#/KEY/…` must then read, for us and for vals. */
export interface StoreWriter {
  /** The scheme that references to a written entry get, where the store answers to several. */
  readonly scheme?: string;
  /** The parameters of `--to` that references keep, besides `region` and `namespace`. */
  readonly carriedParams?: readonly string[];
  /** Parameters that references to a written entry need. */
  readonly params?: Params;
  /** Fills `{namespace}` and `{name}` where the store restricts names. No two Secrets may get one path. */
  path?(template: string, secret: SecretName): string;
  /** Another name for a top-level key that the format keeps for itself. */
  topLevelKey?(key: string): string;
  /** Whether the entry needs writing although no value changes, as when it gains a recipient. */
  isStale?(request: WriteRequest): Promise<boolean>;
  /** Runs for every entry before the first is written, and throws if the write cannot succeed (size, name, keys). */
  check?(request: WriteRequest): Promise<void>;
  /**
   * Replaces the entry, unless it is no longer `current`: on `conflict` the caller reads and merges again.
   * A write that may or may not have happened is a `conflict` too. It must never lose another writer's keys.
   */
  write(request: WriteRequest): Promise<WriteOutcome>;
  /** Says which versions the write will erase, in a store that numbers them and keeps only so many. */
  findRetention?(request: WriteRequest): Promise<Retention | undefined>;
  /** How long a write may take to show in reads, in a store that is eventually consistent. */
  readonly visibleWithinMs?: number;
  /** Runs instead of `write` when nothing changes, and reports a conflict if `current` came from a read that lagged. */
  findNewer?(request: WriteRequest): Promise<WriteConflict | undefined>;
}

export interface Retention {
  /** The write erases the versions up to this one. It may be 0 or less. */
  readonly lastErased: number;
  /** How to keep a version that is still needed. */
  readonly advice: string;
}

/** A write that succeeded gives the version that it made, where the store has versions. */
export type WriteOutcome = { readonly version?: string } | WriteConflict;

/** A store that knows the newer version names it. The caller then reads that one, and cannot be given an older one. */
export type WriteConflict = 'conflict' | { readonly supersededBy: string };

export interface WriteRequest {
  readonly entry: EntryLocator;
  /** The entry's whole new content: what was there, with the change applied. */
  readonly document: ValueMap;
  /** What `read` returned just before. */
  readonly current: EntryLookup;
  readonly encryption: EncryptionSettings;
}

/** What the resolver offers to a store. All stores of one resolver get the same object. */
export interface StoreContext extends SopsContext {
  /** The commands of vals and flux-repo only warn where those tools give a doubtful value. */
  readonly isLenient?: boolean;
  /**
   * Wraps one request to a service, or one run of a program: it waits for a free slot, logs at `-v`, sets the deadline
   * and tries again after a TransientError. `attempt` must not itself use `call`, or slots could run out.
   */
  call<T>(call: StoreCall, attempt: (signal: AbortSignal) => Promise<T>): Promise<T>;
  /** Reads a local file that an entry names, which may be that of a past commit. It is undefined if there is none. */
  readFile(path: string): Promise<Buffer | undefined>;
  /** Reads an entry of another scheme, with no policy check: for formats that live in other stores. */
  readFrom(scheme: string, entry: EntryLocator): Promise<EntryLookup>;
}

export interface StoreCall {
  /** The service's name in messages, such as "Vault". */
  readonly store: string;
  /** The address, which must hold no credentials. Once it has proved unreachable, further calls to it fail at once. */
  readonly address: string;
  /** What the call does, such as "read kv/app". */
  readonly action: string;
  /** Repeating it could do harm, so it is tried again only when throttled. */
  readonly once?: boolean;
  /** The store's own deadline, which applies unless `--timeout` is given. */
  readonly timeoutMs?: number;
  /** The store's own setting for how often a passing fault is tried again. */
  readonly retries?: number;
}
