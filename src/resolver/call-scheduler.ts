import { setMaxListeners } from 'node:events';
import { type SecretRefError, StoreWideError, TransientError, toSafeError } from '../core/errors.js';
import { showProgress } from '../core/progress.js';
import { getOrCreate } from '../core/util/get-or-create.js';
import { Semaphore } from '../core/util/semaphore.js';
import { backoffMs } from '../stores/shared/backoff.js';
import type { StoreCall } from '../stores/store.js';
import { withSignalsHandled } from '../system/signals.js';

const FAULT_RETRIES = 4;
const TIMEOUT_RETRIES = 1;
/** A quota may count by the minute, so throttling is waited out for longer than that. */
const THROTTLING_PATIENCE_MS = 90_000;
const LONGEST_REQUESTED_DELAY_MS = 30_000;

export interface CallOptions {
  readonly concurrency?: number;
  /** The deadline of each attempt. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
  /** Gets a line for each attempt. */
  readonly log?: (line: string) => void;
}

type Attempt<T> = (signal: AbortSignal) => Promise<T>;

/** What the calls so far have shown about one store at one address. */
interface ServiceState {
  /** Its name in messages, such as "Vault at https://…". */
  readonly label: string;
  answeredCalls: number;
  outage?: { readonly error: SecretRefError; readonly until: number };
}

const DEFAULT_CONCURRENCY = 16;
const DEFAULT_TIMEOUT_MS = 30_000;
/** An unreachable address is left alone for this long, and then a resolver that outlives one run tries it again. */
const OUTAGE_MS = 10_000;

/** The one place for concurrency, deadlines and retries, for every store. */
export class CallScheduler {
  private readonly slots: Semaphore;
  private readonly services = new Map<string, ServiceState>();
  private finishedCalls = 0;
  private totalCalls = 0;

  constructor(private readonly options: CallOptions) {
    this.slots = new Semaphore(options.concurrency ?? DEFAULT_CONCURRENCY);
    // Every running call listens, and Node would warn of a leak from the eleventh.
    if (options.signal) setMaxListeners(0, options.signal);
  }

  /** A call may have started a program, which a signal must stop through `options.signal`. */
  run<T>(call: StoreCall, attempt: Attempt<T>): Promise<T> {
    return withSignalsHandled(() => this.runInSlot(call, attempt));
  }

  private async runInSlot<T>(call: StoreCall, attempt: Attempt<T>): Promise<T> {
    this.totalCalls++;
    this.reportProgress();
    const queued = this.slots.acquire();
    if (queued) await queued;
    try {
      // The slot is held while backing off, so a throttled store gets fewer requests.
      return await this.runWithRetries(call, attempt);
    } finally {
      this.finishedCalls++;
      this.reportProgress();
      this.slots.release();
    }
  }

  private reportProgress(): void {
    showProgress('store calls', this.finishedCalls, this.totalCalls);
  }

  private reportThrottling(label: string): void {
    this.options.log?.(`${label} is throttling; waiting, with ${this.finishedCalls} of ${this.totalCalls} calls done`);
  }

  private async runWithRetries<T>(call: StoreCall, attempt: Attempt<T>): Promise<T> {
    const label = `${call.store} at ${call.address}`;
    const service = getOrCreate(this.services, label, () => ({ label, answeredCalls: 0 }));
    const budget = new RetryBudget(call, service.answeredCalls);
    for (let attemptNumber = 1; ; attemptNumber++) {
      if (this.options.signal?.aborted) throw interruptedError();
      requireNoOutage(service);
      const suffix = attemptNumber > 1 ? ` (attempt ${attemptNumber})` : '';
      this.options.log?.(`${label}: ${call.action}${suffix}`);
      try {
        const result = await this.runWithDeadline(call, label, attempt);
        service.answeredCalls++;
        return result;
      } catch (thrown) {
        const error = toSafeError(thrown, `${label}: ${call.action}`);
        if (!(error instanceof TransientError)) throw error;
        if (call.once && !error.retry.throttled) throw error;
        const delayMs = budget.delayAfter(error, service.answeredCalls);
        if (delayMs === undefined) throw startOutage(service, error);
        if (error.retry.throttled) this.reportThrottling(label);
        await this.pause(delayMs);
      }
    }
  }

  /** Settles at the deadline, or at an interruption, even if `attempt` ignores its signal. */
  private async runWithDeadline<T>(call: StoreCall, label: string, attempt: Attempt<T>): Promise<T> {
    const timeoutMs = this.options.timeoutMs ?? call.timeoutMs ?? DEFAULT_TIMEOUT_MS;
    const controller = new AbortController();
    const { signal } = controller;
    // AbortSignal.timeout would not keep the process alive, and AbortSignal.any leaves each call's signal attached to
    // the run's for as long as the resolver lives.
    const timer = setTimeout(() => controller.abort(timeoutError(label, timeoutMs)), timeoutMs);
    const interrupt = (): void => controller.abort(interruptedError());
    this.options.signal?.addEventListener('abort', interrupt);
    try {
      return await new Promise<T>((resolve, reject) => {
        signal.addEventListener('abort', () => reject(signal.reason));
        attempt(signal).then(resolve, reject);
      });
    } catch (error) {
      // A failed attempt may have left a request or a program running.
      controller.abort();
      throw error;
    } finally {
      clearTimeout(timer);
      this.options.signal?.removeEventListener('abort', interrupt);
    }
  }

  private async pause(ms: number): Promise<void> {
    const { setTimeout: sleep } = await import('node:timers/promises');
    try {
      await sleep(ms, undefined, { signal: this.options.signal });
    } catch {
      throw interruptedError();
    }
  }
}

function requireNoOutage({ outage }: ServiceState): void {
  if (outage && outage.until > Date.now()) throw outage.error;
}

/** All calls that give up during one outage fail with the same error, so that it is reported once. */
function startOutage(service: ServiceState, cause: TransientError): SecretRefError {
  requireNoOutage(service);
  const error = new StoreWideError('unreachable', cause.message);
  service.outage = { error, until: Date.now() + OUTAGE_MS };
  return error;
}

function timeoutError(label: string, timeoutMs: number): CallTimeoutError {
  const advice = 'check that it is up, or raise --timeout';
  return new CallTimeoutError(`${label} did not answer within ${timeoutMs / 1000}s; ${advice}`);
}

function interruptedError(): SecretRefError {
  return new StoreWideError('interrupted', 'interrupted');
}

/** An attempt missed its deadline. */
class CallTimeoutError extends TransientError {}

/** Decides whether one call is tried again, and when. Faults, timeouts and throttling are counted apart. */
class RetryBudget {
  private faults = 0;
  private timeouts = 0;
  private throttledSince: number | undefined;
  private round = 0;

  /** `answeredCalls` is how many calls the service has answered so far. */
  constructor(
    private readonly call: StoreCall,
    private answeredCalls: number,
  ) {}

  /** The wait before the next attempt, or undefined if the call must give up. */
  delayAfter(error: TransientError, answeredCalls: number): number | undefined {
    // While a quota lets other calls through, this one's turn will come.
    if (answeredCalls !== this.answeredCalls) this.throttledSince = undefined;
    this.answeredCalls = answeredCalls;
    if (!this.spendRetry(error)) return undefined;
    const requestedMs = Math.min(error.retry.afterMs ?? 0, LONGEST_REQUESTED_DELAY_MS);
    return backoffMs(this.round++) + requestedMs;
  }

  private spendRetry(error: TransientError): boolean {
    if (error instanceof CallTimeoutError) return ++this.timeouts <= TIMEOUT_RETRIES;
    if (!error.retry.throttled) return ++this.faults <= (this.call.retries ?? FAULT_RETRIES);
    this.throttledSince ??= Date.now();
    return Date.now() - this.throttledSince < THROTTLING_PATIENCE_MS;
  }
}
