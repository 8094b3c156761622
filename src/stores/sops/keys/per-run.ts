import type { StoreContext } from '../../store.js';

/** Long enough that a run does not ask twice, and short enough for a resolver that outlives an outage. */
const FAILURE_KEPT_MS = 10_000;

export type Memo<T> = (context: StoreContext, name: string, compute: () => Promise<T>) => Promise<T>;

/** A cache that lives as long as the run's context, so that no key outlasts the policy that allowed getting it. */
export function perRun<T>(): Memo<T> {
  const runs = new WeakMap<StoreContext, Map<string, Promise<T>>>();
  return (context, name, compute) => {
    const known = runs.get(context) ?? new Map<string, Promise<T>>();
    const cached = known.get(name);
    if (cached) return cached;
    const result = compute();
    runs.set(context, known.set(name, result));
    result.catch(() => setTimeout(() => known.delete(name), FAILURE_KEPT_MS).unref());
    return result;
  };
}
