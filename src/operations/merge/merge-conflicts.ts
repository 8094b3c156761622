import { basename, dirname } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { gitOutput } from '../../project/git/run-git.js';
import { fileRevision, mayMergeByKey, replaceUnchangedFiles } from '../../sops/index.js';
import { isWithin, slashedRelative } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { type Conflict, findConflicts, hasOwnLines } from './find-conflicts.js';
import { KeyMerger, type MergeOptions } from './key-merger.js';
import { mergeRulesFile, RULES_FILE } from './rules.js';

const MAX_ROUNDS = 20;

interface MergeRun {
  readonly workTree: string;
  readonly merger: KeyMerger;
  readonly isDryRun: boolean;
  /** The merged text of each `.sops.yaml`, which a dry run does not write. */
  readonly rules: Map<string, string>;
}

/** Merges each `.sops.yaml` and SOPS file that git has left in conflict, and marks it as resolved. */
export async function mergeConflicts(options: MergeOptions, services: StageServices): Promise<void> {
  const { report } = services;
  const merger = new KeyMerger(services, options);
  const { workTree, conflicts, tracked } = await findConflicts();
  const rulesFiles = conflicts.filter(
    ({ path, contents }) => basename(path) === RULES_FILE && contents.ours && contents.theirs,
  );
  const sopsFiles = conflicts.filter(isSopsConflict);
  if (rulesFiles.length + sopsFiles.length === 0) report.info('no SOPS file is in conflict');

  // The rules come first, since they say who may read the merged files.
  const run: MergeRun = { workTree, merger, isDryRun: options.dryRun === true, rules: new Map() };
  for (const conflict of rulesFiles) {
    const files = tracked.filter((path) => isWithin(dirname(conflict.path), path));
    await settleRules(conflict, files, run);
    report.info(`${nameOf(conflict)}: merged by key`);
  }
  // Each file is settled by itself, since they may be for different people.
  for (const conflict of sopsFiles) {
    await settleSopsFile(conflict, run).catch((error: unknown) => report.addCaught(error));
  }
  merger.warnOfUnusedChoices();
}

function isSopsConflict({ path, contents }: Conflict): boolean {
  const sides = [contents.ours, contents.theirs].filter((side) => side !== undefined);
  // A file that only one side added is in conflict over its name, which is not for us to choose.
  const isAboutContent = sides.length === 2 || (sides.length === 1 && contents.base !== undefined);
  return isAboutContent && basename(path) !== RULES_FILE && sides.every((side) => mayMergeByKey(path, side));
}

async function settleRules(conflict: Conflict, files: readonly string[], run: MergeRun): Promise<void> {
  const { path, contents } = conflict;
  const name = nameOf(conflict);
  const onDisk = readRegularFile(path);
  const text = await mergeRulesFile(path, contents, files);
  if (onDisk && hasOwnLines(onDisk, contents) && onDisk.toString() !== text) {
    const advice = 'if that is finished, `git add` it and run `kubectl secretref merge` again';
    throw new SecretRefError('conflict', `${name} was edited after git stopped; ${advice}`);
  }
  run.rules.set(path, text);
  if (await writeAndStage(path, onDisk, Buffer.from(text), run)) return;
  throw new SecretRefError('conflict', `${name} changed meanwhile; run again`);
}

async function settleSopsFile(conflict: Conflict, run: MergeRun): Promise<void> {
  const { path, contents } = conflict;
  const name = nameOf(conflict);
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const onDisk = readRegularFile(path);
    const edited = onDisk && hasOwnLines(onDisk, contents) ? onDisk : undefined;
    const merged = await run.merger.merge({ ...conflict, name, edited, pendingRules: async () => run.rules });
    if (!merged) return;
    if (await writeAndStage(path, onDisk, merged.content, run)) return run.merger.reportMerged(name, merged);
  }
  throw new SecretRefError('conflict', `others kept changing ${name}; run again`);
}

/** Returns false if another run has changed the file since it was read. */
async function writeAndStage(
  path: string,
  onDisk: Buffer | undefined,
  content: Buffer | undefined,
  { workTree, isDryRun }: MergeRun,
): Promise<boolean> {
  if (isDryRun) return true;
  if (!(await replaceUnchangedFiles([{ path, revision: fileRevision(onDisk), content }]))) return false;
  await gitOutput(['update-index', '--add', '--remove', '--', slashedRelative(workTree, path)], workTree);
  return true;
}

function nameOf({ path }: Conflict): string {
  return slashedRelative(process.cwd(), path);
}
