import { SecretRefError } from '../core/errors.js';
import type { Value } from '../core/value.js';
import type { Reference } from '../reference/reference.js';
import type { Requester } from './authorizer.js';
import type { OpenStores } from './open-stores.js';
import type { ResolvedValue } from './pick-value.js';

/** As much of the resolver as reading one reference takes. */
export interface StoreReader {
  readonly stores: OpenStores;
  follow(reference: Reference, requester: Requester): Promise<ResolvedValue>;
}

/** Gives undefined if the store does not have the value, whatever `optional` and `fallback_value` say. */
export async function readIfPresent(
  resolver: StoreReader,
  reference: Reference,
  requester: Requester,
): Promise<Value | undefined> {
  try {
    const { value, isFallback } = await resolver.follow(reference, requester);
    return isFallback ? undefined : value;
  } catch (error) {
    if (error instanceof SecretRefError && error.code === 'not-found') return undefined;
    throw error;
  }
}
