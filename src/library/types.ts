import type { CheckOptions, HydrateOptions, ObjrefExpandOptions, PinOptions, SanitizeOptions } from './option-types.js';

export type { CheckOptions, HydrateOptions, ObjrefExpandOptions, PinOptions, SanitizeOptions };

export type ErrorCode =
  | 'usage'
  | 'invalid-input'
  | 'invalid-reference'
  | 'invalid-value'
  | 'plain-value'
  | 'possible-secret'
  | 'once-plain'
  | 'former-reader'
  | 'bad-certificate'
  | 'not-seen'
  | 'refused'
  | 'not-found'
  | 'denied'
  | 'unreachable'
  | 'conflict'
  | 'too-large'
  | 'failed'
  | 'interrupted';

/** A problem or notice. It never holds a secret value. */
export interface Finding {
  readonly severity: 'error' | 'warning' | 'info';
  /** A finding of the severity `info` has none. */
  readonly code?: ErrorCode;
  readonly message: string;
  /** The line of the finding, if the input is text. */
  readonly line?: number;
  readonly resource?: {
    readonly apiVersion?: string;
    readonly kind: string;
    readonly name?: string;
    readonly namespace?: string;
  };
  /** The path of the field, such as `stringData.password`. */
  readonly field?: string;
  /** The reference as it is written, with credentials masked. */
  readonly reference?: string;
}

/** YAML or JSON text, or resources as objects. */
export type Manifests = string | readonly object[];

export interface Result<Input extends Manifests> {
  /** Text for text and new objects for objects. The input is never changed. */
  readonly output: Input extends readonly (infer Resource)[] ? Resource[] : string;
  /** Warnings and notices. */
  readonly findings: readonly Finding[];
}

export interface CheckResult {
  /** No finding is an error. */
  readonly ok: boolean;
  readonly findings: readonly Finding[];
}

export interface ResolverOptions {
  /** Where relative files are sought, and whose work tree the default rules allow. */
  readonly cwd?: string;
  /** Policy patterns, added to those of SECRETREF_ALLOW. */
  readonly allow?: readonly string[];
  /** A policy file's path, in place of SECRETREF_POLICY. */
  readonly policy?: string;
  /** Stores of your own, by scheme. */
  readonly stores?: Readonly<Record<string, SecretStore>>;
  /** Store calls at one time. */
  readonly concurrency?: number;
  /** The deadline of each store call. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
  /** Gets a line, with no values, for each store call and for each warning of a method that returns no findings. */
  readonly log?: (line: string) => void;
}

/** Keeps logins, connections and what it has read from one call to the next. */
export interface SecretResolver {
  sanitize<Input extends Manifests>(input: Input, options?: SanitizeOptions): Promise<Result<Input>>;
  hydrate<Input extends Manifests>(input: Input, options?: HydrateOptions): Promise<Result<Input>>;
  ksdecode<Input extends Manifests>(input: Input): Promise<Result<Input>>;
  objrefExpand<Input extends Manifests>(input: Input, options?: ObjrefExpandOptions): Promise<Result<Input>>;
  check(input: Manifests, options?: CheckOptions): Promise<CheckResult>;
  pin<Input extends Manifests>(input: Input, options?: PinOptions): Promise<Result<Input>>;
  fetchSecretValue(text: string): Promise<string>;
  expandSecretRefs(value: unknown): Promise<unknown>;
  /** Drops what has been read, and keeps logins and connections. */
  clearCache(): void;
}

/**
 * A store of your own. Fragments, caching, the policy, deadlines and the parameters of every store are handled for it.
 * Only the message of a SecretRefError is passed on, and one with the code `unreachable` makes a read try again.
 */
export interface SecretStore {
  /** The query parameters that it takes. A `guarded` one names an address or a credential, and needs a policy rule. */
  readonly params?: Readonly<Record<string, 'open' | 'guarded'>>;
  /** The stored text or bytes, or undefined if there is no such secret. */
  read(request: StoreRequest): Promise<string | Uint8Array | undefined>;
  /** Lists the names of the secrets under a path, for `SCHEME://PATH/#/*`. Each is then read as path + name. */
  list?(request: StoreRequest): Promise<readonly string[]>;
  /**
   * For sanitize: replaces the secret, so that `read` gives `content`. `previous` is what `read` gave before; if the
   * secret is no longer that, throw a SecretRefError with the code `conflict`, and it is read and merged again.
   */
  write?(request: StoreRequest, content: string, previous: string | Uint8Array | undefined): Promise<void>;
}

export interface StoreRequest {
  /** Percent-decoded. It comes from a manifest, and may hold `..` or any other text. */
  readonly path: string;
  readonly params: Readonly<Record<string, string>>;
  /** Aborts at the deadline. */
  readonly signal: AbortSignal;
}
