import type { RunOptions } from '../core/options/run-options.js';
import type { Report } from '../core/report.js';
import { readResolverSettings } from '../hosts/resolver-settings.js';
import type { PolicyOptions } from '../resolver/policy.js';
import { Resolver } from '../resolver/resolver.js';
import { enableSignalHandling, withSignalsHandled } from '../system/signals.js';
import { eraseStatus } from '../system/standard-streams.js';
import type { Workspace } from '../system/workspace.js';
import { enableProgress, printFindings } from './io/print.js';

export interface ResolverRun {
  readonly options: RunOptions;
  /** It gets the stores' warnings. */
  readonly report: Report;
  /** By default it is that of the working directory. */
  readonly workspace?: Workspace;
  /** The commands of vals and flux-repo let a reference choose a cloud role. */
  readonly allowsRoles?: boolean;
  /** The commands of vals and flux-repo only warn where those tools give a doubtful value. */
  readonly isLenient?: boolean;
  /** The Argo CD plugin fits the operator's rules to the app that it renders. */
  readonly adaptPolicy?: (policy: PolicyOptions) => PolicyOptions;
}

/** Runs `work` with a resolver that logs to stderr, shows progress on a terminal and stops on a signal. */
export async function withResolver<T>(
  { options, report, workspace, allowsRoles, isLenient, adaptPolicy = (policy) => policy }: ResolverRun,
  work: (resolver: Resolver) => Promise<T>,
): Promise<T> {
  enableProgress(options);
  const signal = enableSignalHandling();
  try {
    const settings = await readResolverSettings(options);
    const resolver = new Resolver({
      ...settings,
      policy: adaptPolicy({ ...settings.policy, allowsRoles }),
      workspace,
      isLenient,
      signal,
      log: options.verbose ? (message) => printFindings([{ severity: 'info', message }]) : undefined,
      warn: (message) => report.warn('failed', message),
    });
    // The system never ends the first process of a container for a signal that it has no handler for.
    return await (process.pid === 1 ? withSignalsHandled(() => work(resolver)) : work(resolver));
  } finally {
    eraseStatus();
  }
}
