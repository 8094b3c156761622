import { getOrCreate } from '../../core/util/get-or-create.js';
import { PromiseCache } from '../../core/util/promise-cache.js';
import type { SopsContext } from '../context.js';

/** This is long enough that a run does not ask twice, and short enough for a resolver that outlives an outage. */
const FAILURE_KEPT_MS = 10_000;

/** A cache that lives as long as the run's context, so that no key outlasts the policy that allowed getting it. */
export class PerRunCache<Result> {
  private readonly runs = new WeakMap<SopsContext, PromiseCache<string, Result>>();

  get(context: SopsContext, name: string, load: () => Promise<Result>): Promise<Result> {
    return getOrCreate(this.runs, context, () => new PromiseCache(FAILURE_KEPT_MS)).get(name, load);
  }
}
