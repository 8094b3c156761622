import { toSafeError } from '../core/errors.js';
import type { Finding } from '../core/finding.js';
import type { RunOptions } from '../core/options/run-options.js';
import { Report } from '../core/report.js';
import { inputFoldersOf } from '../hosts/sources/read-paths.js';
import type { OperationServices } from '../operations/services.js';
import type { ProjectModel } from '../project/model.js';
import { Workspace } from '../system/workspace.js';
import { printFindings, printResult } from './io/print.js';
import { type ResolverRun, withResolver } from './with-resolver.js';

interface ReportedRun extends Omit<ResolverRun, 'report'> {
  /** A report that already holds findings, such as those from reading the input. */
  readonly report?: Report;
  /** The model that the input was read with. */
  readonly model?: ProjectModel;
  /** By default the findings go to stderr as text. */
  readonly print?: (findings: readonly Finding[]) => void;
}

/** Runs a command's work with a resolver, and prints the findings. Gives the result, or undefined after any error. */
export async function runAndReport<T>(
  run: ReportedRun,
  work: (services: OperationServices) => Promise<T | undefined>,
): Promise<T | undefined> {
  const {
    options,
    report = new Report(false, run.isLenient),
    print = (findings) => printFindings(findings, options),
  } = run;
  const model = run.model ?? (await createModel(run.workspace));
  const result = await withResolver({ ...run, workspace: model.workspace, report }, async (resolver) => {
    try {
      return await work({ resolver, report, model });
    } catch (thrown) {
      reportFailure(thrown, report);
      return undefined;
    }
  });
  print(report.findings());
  return report.failed ? undefined : result;
}

/** The definitions of commands import this file, and must load without the schemas that only the build makes. */
async function createModel(workspace = new Workspace(process.cwd())): Promise<ProjectModel> {
  return new (await import('../project/model.js')).ProjectModel(workspace);
}

function reportFailure(thrown: unknown, report: Report): void {
  const { code, message } = toSafeError(thrown, 'processing');
  // Wrong usage has an exit code of its own.
  if (code === 'usage') throw thrown;
  // An error that names several problems has a line for each.
  for (const line of message.split('\n')) report.error(code, line);
}

/** Runs an operation on the project that the paths lie in, prints what it gives, and resolves to the exit code. */
export async function runOperation(
  options: RunOptions,
  paths: readonly string[],
  operation: (services: OperationServices) => Promise<string | undefined> | Promise<void>,
): Promise<number> {
  const workspace = new Workspace(process.cwd(), inputFoldersOf(paths));
  return printResult(await runAndReport({ options, workspace }, async (services) => (await operation(services)) ?? ''));
}
