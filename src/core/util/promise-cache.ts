import { getOrCreate } from './get-or-create.js';

/** Runs one load for each key, however many callers want it. A failed load is dropped, so that it is tried again. */
export class PromiseCache<Key, Result> {
  private readonly promises = new Map<Key, Promise<Result>>();

  /** By default a failure is shared only by the callers of the current turn of the event loop. */
  constructor(private readonly keepFailureMs = 0) {}

  get(key: Key, load: () => Promise<Result>): Promise<Result> {
    return getOrCreate(this.promises, key, () => {
      const loading = load();
      loading.catch(() => this.dropLater(key, loading));
      return loading;
    });
  }

  delete(key: Key): void {
    this.promises.delete(key);
  }

  clear(): void {
    this.promises.clear();
  }

  private dropLater(key: Key, failed: Promise<Result>): void {
    const drop = (): void => {
      if (this.promises.get(key) === failed) this.promises.delete(key);
    };
    if (this.keepFailureMs === 0) setImmediate(drop);
    else setTimeout(drop, this.keepFailureMs).unref();
  }
}
