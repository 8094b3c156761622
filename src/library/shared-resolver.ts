import { resolve } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { SecretRefError } from '../core/errors.js';
import type { RunOptions } from '../core/options/run-options.js';
import type { Report } from '../core/report.js';
import { PromiseCache } from '../core/util/promise-cache.js';
import type { ConfiguredFunction } from '../functions/definition.js';
import { runOnStream } from '../hosts/prepare-input.js';
import { readResolverSettings } from '../hosts/resolver-settings.js';
import type { Source } from '../manifest/source.js';
import { Resolver } from '../resolver/resolver.js';
import type { StoreRegistry } from '../stores/registry.js';
import { Workspace } from '../system/workspace.js';
import { requireResolverOptions } from './options.js';
import { toRegistry } from './own-store.js';
import type { ResolverOptions } from './types.js';

/** One resolver for many library calls. Unlike the command line, it prints nothing and handles no signal. */
export class SharedResolver {
  private readonly ownStores: StoreRegistry;
  private readonly cwd: string;
  /** A store's warning names no reference, so every call that is under way gets it. */
  private readonly activeReports = new Set<Report>();
  private readonly opening = new PromiseCache<'resolver', Resolver>();
  private opened: Resolver | undefined;

  /** `limits` come from a function config, and count where `options` set none. */
  constructor(
    private readonly options: ResolverOptions,
    private readonly limits: Pick<RunOptions, 'concurrency' | 'timeout'> = {},
  ) {
    requireResolverOptions(options);
    this.ownStores = toRegistry(options.stores ?? {});
    this.cwd = resolve(options.cwd ?? '.');
  }

  /** The source's new text, or undefined after reporting why there is none. */
  transform(configured: ConfiguredFunction, source: Source, report: Report): Promise<string | undefined> {
    return this.use(report, (resolver) => runOnStream(configured, source, { resolver, report }));
  }

  async use<T>(report: Report, work: (resolver: Resolver) => Promise<T>): Promise<T> {
    if (this.options.signal?.aborted) throw new SecretRefError('interrupted', 'interrupted');
    this.activeReports.add(report);
    try {
      return await work(await this.opening.get('resolver', () => this.open()));
    } finally {
      this.activeReports.delete(report);
      // The caches drop a failure in the next turn, and a caller who tries again must not get the same one.
      await nextTurn();
    }
  }

  clearCache(): void {
    this.opened?.stores.clearCache();
  }

  private async open(): Promise<Resolver> {
    const { allow, policy, concurrency, timeoutMs, signal, log } = this.options;
    const settings = await readResolverSettings({
      concurrency: concurrency ?? this.limits.concurrency,
      timeout: this.limits.timeout,
      allow,
      policy: policy === undefined ? undefined : resolve(this.cwd, policy),
    });
    this.opened = new Resolver({
      ...settings,
      timeoutMs: timeoutMs ?? settings.timeoutMs,
      workspace: new Workspace(this.cwd),
      stores: this.ownStores,
      signal,
      log,
      warn: (message) => {
        for (const report of this.activeReports) report.warn('failed', message);
      },
    });
    return this.opened;
  }
}
