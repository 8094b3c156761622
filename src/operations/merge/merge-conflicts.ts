import { join, relative } from 'node:path';
import { EXIT } from '../../cli/exit-codes.js';
import type { MergeOptions } from '../../cli/merge/options.js';
import { runAndReport } from '../../cli/run-and-report.js';
import { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { gitOutput, tryGit } from '../../project/git/run-git.js';
import { fileRevision, mayMergeByKey, replaceUnchangedFiles } from '../../sops/index.js';
import { realPath, slashedRelative } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { KeyMerger } from './key-merger.js';

const MAX_ROUNDS = 20;
/** Matches a line of `git ls-files --unmerged` for a regular file: its mode, blob, stage and path. */
const UNMERGED_FILE = /^100\d{3} (\w+) ([123])\t(.*)$/s;

/** A file that git could not merge. A version is undefined where that commit does not have the file. */
interface Conflict {
  readonly path: string;
  readonly base: Buffer | undefined;
  readonly ours: Buffer | undefined;
  readonly theirs: Buffer | undefined;
}

/** Merges each SOPS file that is in conflict in git's index, and marks it as resolved. */
export async function mergeConflicts(options: MergeOptions): Promise<number> {
  const isDone = await runAndReport({ options }, async (services) => {
    const merger = new KeyMerger(services, options);
    const root = await findWorkTree();
    const conflicts = await readSopsConflicts(root);
    if (conflicts.length === 0) services.report.info('no SOPS file is in conflict');
    // Each file is settled by itself, since they may be for different people.
    for (const conflict of conflicts) {
      const settling = settleConflict(conflict, root, merger, options);
      await settling.catch((error: unknown) => services.report.addCaught(error));
    }
    finishReport(merger, services, options);
    return true;
  });
  return isDone ? EXIT.done : EXIT.failed;
}

function finishReport(merger: KeyMerger, { report }: StageServices, { dryRun }: MergeOptions): void {
  merger.warnOfUnusedChoices();
  if (dryRun) report.info('dry run: nothing was written');
}

async function findWorkTree(): Promise<string> {
  const result = await tryGit(['rev-parse', '--show-toplevel'], process.cwd());
  if (result?.status === 0) return realPath(result.stdout.toString().replace(/\r?\n$/, ''));
  throw new SecretRefError(
    'failed',
    'this is no git work tree, or git is not installed; name three files: BASE OURS THEIRS',
  );
}

async function readSopsConflicts(root: string): Promise<Conflict[]> {
  const blobsByPath = new Map<string, Map<string, string>>();
  for (const line of (await gitOutput(['ls-files', '--unmerged', '-z'], root)).toString().split('\0')) {
    const [, blob, stage, path] = UNMERGED_FILE.exec(line) ?? [];
    if (blob && stage && path) getOrCreate(blobsByPath, path, () => new Map()).set(stage, blob);
  }
  const conflicts: Conflict[] = [];
  for (const [path, blobs] of blobsByPath) {
    const readStage = async (stage: string): Promise<Buffer | undefined> => {
      const blob = blobs.get(stage);
      return blob === undefined ? undefined : gitOutput(['cat-file', 'blob', blob], root);
    };
    const conflict = {
      path: join(root, path),
      base: await readStage('1'),
      ours: await readStage('2'),
      theirs: await readStage('3'),
    };
    const sides = [conflict.ours, conflict.theirs].filter((side) => side !== undefined);
    // A file that only one side added is in conflict over its name, which is not for us to choose.
    const isAboutContent = sides.length === 2 || (sides.length === 1 && conflict.base !== undefined);
    if (isAboutContent && sides.every((side) => mayMergeByKey(path, side))) conflicts.push(conflict);
  }
  return conflicts;
}

async function settleConflict(
  conflict: Conflict,
  root: string,
  merger: KeyMerger,
  { dryRun }: MergeOptions,
): Promise<void> {
  const { path } = conflict;
  const name = slashedRelative(process.cwd(), path);
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const onDisk = readRegularFile(path);
    const merged = await merger.merge(name, conflict, onDisk);
    if (!merged) return;
    if (!dryRun) {
      if (!(await replaceUnchangedFiles([{ path, revision: fileRevision(onDisk), content: merged.content }]))) continue;
      await gitOutput(['update-index', '--add', '--remove', '--', relative(root, path)], root);
    }
    merger.reportMerged(name, merged);
    return;
  }
  throw new SecretRefError('conflict', `others kept changing ${name}; run again`);
}
