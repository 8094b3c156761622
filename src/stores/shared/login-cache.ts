import { PromiseCache } from '../../core/util/promise-cache.js';

export interface Login<T> {
  readonly credential: T;
  /** When to log in again, in milliseconds since the epoch. */
  readonly until: number;
}

/** This is long enough for one run's references to share a failure, and short enough for a resolver that lives on. */
const FAILURE_KEPT_MS = 10_000;

/** Logs in once for each key, however many calls need it at one time, and again when the credential runs out. */
export class LoginCache<T> {
  private readonly credentials = new PromiseCache<string, T>(FAILURE_KEPT_MS);
  private readonly renewalTimes = new Map<string, number>();

  get(key: string, logIn: () => Promise<Login<T>>): Promise<T> {
    const renewAt = this.renewalTimes.get(key);
    if (renewAt !== undefined && renewAt <= Date.now()) {
      this.renewalTimes.delete(key);
      this.credentials.delete(key);
    }
    return this.credentials.get(key, async () => {
      const { credential, until } = await logIn();
      this.renewalTimes.set(key, until);
      return credential;
    });
  }
}
