import { requireConsent } from '../../cli/io/confirm.js';
import { printResult } from '../../cli/io/print.js';
import type { PruneOptions } from '../../cli/prune/options.js';
import { runAndReport } from '../../cli/run-and-report.js';
import { SecretRefError } from '../../core/errors.js';
import { Report } from '../../core/report.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { inputFoldersOf } from '../../hosts/sources/read-paths.js';
import { Workspace } from '../../system/workspace.js';
import { requireExistingPath, requireOneRoot } from '../require-root.js';
import { requireWholeCheckout } from './committed-files.js';
import { type PruningScope, planPruning, type StorePruning } from './plan-pruning.js';
import { prepareRemoval } from './remove-keys.js';

export async function pruneStores(options: PruneOptions): Promise<number> {
  const { filename: paths = [] } = options;
  const workspace = new Workspace(process.cwd(), inputFoldersOf(paths));
  const output = await runAndReport({ options, workspace }, async (services) => {
    await pruneScope(await requireScope(paths, workspace), options, services);
    return '';
  });
  return printResult(output);
}

async function requireScope(paths: readonly string[], workspace: Workspace): Promise<PruningScope> {
  const places = paths.map((path) => requireExistingPath(path, workspace));
  const root = requireOneRoot(inputFoldersOf(paths), workspace);
  const workTree = workspace.workTreeOf(root);
  if (workTree === undefined) {
    throw new SecretRefError('refused', 'this is no git work tree, and prune removes only what git can bring back');
  }
  await requireWholeCheckout(workTree);
  return { root, workTree, places };
}

async function pruneScope(scope: PruningScope, options: PruneOptions, services: StageServices): Promise<void> {
  const { report } = services;
  const prunings = await planPruning(scope, services);
  if (prunings.length === 0) return report.info('nothing to remove');
  const writes = await Promise.all(prunings.map((pruning) => prepareOrReport(pruning, services)));
  if (report.failed) return report.info('nothing was changed; to prune only some stores, name them with -f');

  const proposals = prunings.flatMap((pruning) => describePruning(pruning, 'would remove'));
  if (options.dryRun) {
    for (const line of [...proposals, 'dry run: nothing was written']) report.info(line);
    return;
  }
  if (!options.yes) {
    // The answer may depend on a file that could not be searched.
    const warnings = report.findings().filter(({ severity }) => severity === 'warning');
    await requireConsent([...warnings.map(({ message }) => message), ...proposals]);
    await requireStillUnused(scope, proposals, services);
  }
  for (const [index, pruning] of prunings.entries()) {
    await writes[index]?.();
    for (const line of describePruning(pruning, 'removed')) report.info(line);
  }
}

function prepareOrReport(pruning: StorePruning, services: StageServices): Promise<(() => Promise<void>) | undefined> {
  const { source } = pruning.store.file;
  return prepareRemoval(pruning, services).catch((error: unknown) => void services.report.addCaught(error, { source }));
}

/** A person may take long to answer, and a file may gain a reference in that time. */
async function requireStillUnused(
  scope: PruningScope,
  agreed: readonly string[],
  { resolver }: StageServices,
): Promise<void> {
  resolver.stores.clearCache();
  const prunings = await planPruning(scope, { resolver, report: new Report() });
  const current = new Set(prunings.flatMap((pruning) => describePruning(pruning, 'would remove')));
  if (agreed.every((line) => current.has(line))) return;
  throw new SecretRefError('conflict', 'the files have changed since the question, so nothing was removed; run again');
}

/** Every key gets a line, since a person has to agree to each. */
function describePruning({ store, keys, deletesFile }: StorePruning, verb: string): string[] {
  const { name } = store.file.source;
  const keyLines = keys.map((key) => `${verb} ${name}#/${key.join('/')}`);
  return deletesFile ? [...keyLines, `${verb} the empty store ${name}`] : keyLines;
}
