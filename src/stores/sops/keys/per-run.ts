import type { StoreContext } from '../../store.js';

export type Memo<T> = (context: StoreContext, name: string, compute: () => Promise<T>) => Promise<T>;

/** A cache that lives as long as the run's context, so that no key outlasts the policy that allowed getting it. */
export function perRun<T>(): Memo<T> {
  const runs = new WeakMap<StoreContext, Map<string, Promise<T>>>();
  return (context, name, compute) => {
    const known = runs.get(context) ?? new Map<string, Promise<T>>();
    const result = known.get(name) ?? compute();
    runs.set(context, known.set(name, result));
    return result;
  };
}
