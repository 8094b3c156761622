import { splitOptions } from './library/options.js';
import { createSecretResolver } from './library/secret-resolver.js';
import type {
  CheckOptions,
  CheckResult,
  HydrateOptions,
  Manifests,
  ObjrefExpandOptions,
  PinOptions,
  ResolverOptions,
  Result,
  SanitizeOptions,
  SecretResolver,
} from './library/types.js';

export { SecretRefError } from './library/error.js';
export type {
  CheckOptions,
  CheckResult,
  ErrorCode,
  Finding,
  HydrateOptions,
  Manifests,
  ObjrefExpandOptions,
  PinOptions,
  ResolverOptions,
  Result,
  SanitizeOptions,
  SecretResolver,
  SecretStore,
  StoreRequest,
} from './library/types.js';

/** Makes a resolver for many calls that share logins and a cache. Each function below makes its own for one call. */
export function createResolver(options: ResolverOptions = {}): SecretResolver {
  return createSecretResolver(options);
}

/** Moves Secrets' values into a store and leaves references. */
export function sanitize<Input extends Manifests>(
  input: Input,
  options: SanitizeOptions & ResolverOptions = {},
): Promise<Result<Input>> {
  return withOwnResolver(options, (resolver, own) => resolver.sanitize(input, own));
}

/** Replaces references with values, and decrypts SOPS-encrypted resources. */
export function hydrate<Input extends Manifests>(
  input: Input,
  options: HydrateOptions & ResolverOptions = {},
): Promise<Result<Input>> {
  return withOwnResolver(options, (resolver, own) => resolver.hydrate(input, own));
}

/** Moves Secrets' `data` to `stringData`. */
export function ksdecode<Input extends Manifests>(input: Input): Promise<Result<Input>> {
  return createSecretResolver({}).ksdecode(input);
}

/** Expands object references only. */
export function objrefExpand<Input extends Manifests>(
  input: Input,
  options: ObjrefExpandOptions & ResolverOptions = {},
): Promise<Result<Input>> {
  return withOwnResolver(options, (resolver, own) => resolver.objrefExpand(input, own));
}

/** Finds plain values in Secrets, malformed references and policy breaches, and returns them instead of throwing. */
export function check(input: Manifests, options: CheckOptions & ResolverOptions = {}): Promise<CheckResult> {
  return withOwnResolver(options, (resolver, own) => resolver.check(input, own));
}

/** Pins references to the current version of their entry. */
export function pin<Input extends Manifests>(
  input: Input,
  options: PinOptions & ResolverOptions = {},
): Promise<Result<Input>> {
  return withOwnResolver(options, (resolver, own) => resolver.pin(input, own));
}

/** A reference's value as text. Text around references stays, and so does text with none. */
export async function fetchSecretValue(text: string, options: ResolverOptions = {}): Promise<string> {
  return createSecretResolver(options).fetchSecretValue(text);
}

/** A copy of any JSON-like value with every reference in it resolved. A whole string takes the stored type. */
export async function expandSecretRefs(value: unknown, options: ResolverOptions = {}): Promise<unknown> {
  return createSecretResolver(options).expandSecretRefs(value);
}

async function withOwnResolver<Own extends object, T>(
  options: Own & ResolverOptions,
  work: (resolver: SecretResolver, own: Own) => Promise<T>,
): Promise<T> {
  const [general, own] = splitOptions<Own>(options);
  return work(createSecretResolver(general), own);
}
