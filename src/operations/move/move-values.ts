import { printResult } from '../../cli/io/print.js';
import type { MoveOptions } from '../../cli/move/options.js';
import { runAndReport } from '../../cli/run-and-report.js';
import { SecretRefError } from '../../core/errors.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import type { WrittenEntry } from '../../functions/storing/repin.js';
import { readInput } from '../../hosts/read-input.js';
import { inputFoldersOf } from '../../hosts/sources/read-paths.js';
import { findUsesAround } from '../../project/survey-tree.js';
import { parseDestination } from '../../resolver/destination-template.js';
import { Workspace } from '../../system/workspace.js';
import { EDITS_REFERENCES, editFilesWithRetry, type FileEdits } from '../edit-files.js';
import { movePins } from '../move-pins.js';
import { createMoveStage } from './move.js';

export async function moveValues(operands: readonly string[], options: MoveOptions): Promise<number> {
  const paths = [...operands, ...(options.filename ?? [])];
  const workspace = new Workspace(process.cwd(), inputFoldersOf(paths));
  requireProjectWhereNeeded(paths, options, workspace);
  const output = await runAndReport({ options, workspace }, async (services) => {
    const { stores } = services.resolver;
    // A misspelled flag is refused even if there is nothing to move today.
    if (options.to !== undefined) await stores.openForWriting(parseDestination(options.to).scheme);
    for (const scheme of options.from ?? []) await stores.open(scheme);
    await editFilesWithRetry(services, options.dryRun, (edits) => moveOnce(paths, options, edits, services));
    return '';
  });
  return printResult(output);
}

function requireProjectWhereNeeded(paths: readonly string[], { to }: MoveOptions, workspace: Workspace): void {
  const folders = paths.length === 0 ? ['.'] : inputFoldersOf(paths);
  if (folders.every((folder) => workspace.projectRootOf(folder) !== undefined)) return;
  if (paths.length === 0) throw new SecretRefError('usage', 'this is no project, so name the files whose values move');
  if (to === undefined) throw new SecretRefError('usage', 'this is no project, so say with --to where the values go');
}

async function moveOnce(
  paths: readonly string[],
  options: MoveOptions,
  edits: FileEdits,
  services: StageServices,
): Promise<boolean> {
  const { exclude, namespace } = options;
  const io = { filename: paths, exclude, builderArgs: [], inPlace: true };
  const prepared = await readInput(io, { ...EDITS_REFERENCES, namespace }, false, services.report);
  if (services.report.failed) return false;
  const uses = await findUsesAround(prepared.input, services);
  const written: WrittenEntry[] = [];
  const stage = createMoveStage({ ...options, uses, onWritten: (entry) => written.push(entry) });
  return (await edits.run(stage, prepared)) && movePins(edits, written, uses, services);
}
