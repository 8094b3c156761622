import { existsSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { readBlobs } from '../../project/git/objects.js';
import { gitOutput, tryGit } from '../../project/git/run-git.js';
import { type IndexEntry, readIndex } from '../../project/git/unmerged.js';
import {
  fileRevision,
  hasConflictMarkers,
  type MergeSide,
  mapVersions,
  mayMergeByKey,
  replaceUnchangedFiles,
  type ThreeWay,
} from '../../sops/index.js';
import { isWithin, realPath, slashedRelative } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { KeyMerger, type MergeOptions } from './key-merger.js';
import { mergeRulesFile, RULES_FILE } from './rules.js';

const MAX_ROUNDS = 20;
/** One of these lies in git's folder from the moment that it stops until the commit. */
const SIGNS_OF_OPEN_MERGE = ['MERGE_HEAD', 'CHERRY_PICK_HEAD', 'REVERT_HEAD', 'rebase-merge', 'rebase-apply'];

/** A file that git could not merge. */
interface Conflict {
  readonly path: string;
  /** Its path from the working directory. */
  readonly name: string;
  /** A version is undefined where that commit does not have the file. */
  readonly contents: ThreeWay<Buffer | undefined>;
  /** The side that the user took whole, and marked as resolved. */
  readonly chosenSide?: MergeSide;
}

interface MergeRun {
  readonly workTree: string;
  readonly merger: KeyMerger;
  readonly isDryRun: boolean;
  /** The merged text of each `.sops.yaml`, which a dry run does not write. */
  readonly rules: Map<string, string>;
}

/** Merges each `.sops.yaml` and SOPS file that is in conflict in git's index, and marks it as resolved. */
export async function mergeConflicts(options: MergeOptions, services: StageServices): Promise<void> {
  const { report } = services;
  const merger = new KeyMerger(services, options);
  const { workTree, isMergeOpen } = await findWorkTree();
  const index = await readIndex(workTree, '--stage');
  const conflicts = await readConflicts(workTree, index);
  if (isMergeOpen) conflicts.push(...(await findResolvedByHand(workTree)));
  const rulesFiles = conflicts.filter(
    ({ path, contents }) => basename(path) === RULES_FILE && contents.ours && contents.theirs,
  );
  const sopsFiles = conflicts.filter(isSopsConflict);
  if (rulesFiles.length + sopsFiles.length === 0) report.info('no SOPS file is in conflict');

  // The rules come first, since they say who may read the merged files.
  const run: MergeRun = { workTree, merger, isDryRun: options.dryRun === true, rules: new Map() };
  for (const conflict of rulesFiles) {
    const files = index.map(({ path }) => path).filter((path) => isWithin(dirname(conflict.path), path));
    await settleRules(conflict, files, run);
    report.info(`${conflict.name}: merged by key`);
  }
  // Each file is settled by itself, since they may be for different people.
  for (const conflict of sopsFiles) {
    await settleSopsFile(conflict, run).catch((error: unknown) => report.addCaught(error));
  }
  merger.warnOfUnusedChoices();
}

async function findWorkTree(): Promise<{ readonly workTree: string; readonly isMergeOpen: boolean }> {
  const result = await tryGit(['rev-parse', '--show-toplevel', '--absolute-git-dir'], process.cwd());
  const [workTree, gitDir] = result?.stdout.toString().split(/\r?\n/) ?? [];
  if (workTree && gitDir) {
    const isMergeOpen = SIGNS_OF_OPEN_MERGE.some((name) => existsSync(join(gitDir, name)));
    return { workTree: realPath(workTree), isMergeOpen };
  }
  throw new SecretRefError(
    'failed',
    'this is no git work tree, or git is not installed; name three files: BASE OURS THEIRS',
  );
}

async function readConflicts(workTree: string, entries: readonly IndexEntry[]): Promise<Conflict[]> {
  const versions = entries.filter(({ stage, mode }) => stage !== 0 && mode.startsWith('100'));
  const blobs = await readBlobs(
    workTree,
    versions.map(({ blob }) => blob),
  );
  const stagesByPath = new Map<string, Map<number, Buffer>>();
  for (const { path, stage, blob } of versions) {
    const content = blobs.get(blob);
    if (!content) throw new SecretRefError('failed', `git could not read a version of ${path}; \`git fsck\` says more`);
    getOrCreate(stagesByPath, path, () => new Map()).set(stage, content);
  }
  return [...stagesByPath].map(([path, stages]) => ({
    path,
    name: slashedRelative(process.cwd(), path),
    contents: mapVersions({ base: 1, ours: 2, theirs: 3 }, (stage) => stages.get(stage)),
  }));
}

/** An editor's "take ours" may also stage the file, without their values. The index still remembers the versions. */
async function findResolvedByHand(workTree: string): Promise<Conflict[]> {
  const resolved = await readConflicts(workTree, await readIndex(workTree, '--resolve-undo'));
  return resolved.flatMap((conflict) => {
    const { path, contents } = conflict;
    const onDisk = readRegularFile(path);
    if (!contents.ours || !contents.theirs || !onDisk || hasOwnLines(onDisk, contents)) return [];
    // Rules can be read and weighed in an editor, so what the user has staged there is meant.
    if (basename(path) === RULES_FILE && !hasConflictMarkers(onDisk.toString())) return [];
    return { ...conflict, chosenSide: (['ours', 'theirs'] as const).find((side) => contents[side]?.equals(onDisk)) };
  });
}

function isSopsConflict({ path, contents }: Conflict): boolean {
  const sides = [contents.ours, contents.theirs].filter((side) => side !== undefined);
  // A file that only one side added is in conflict over its name, which is not for us to choose.
  const isAboutContent = sides.length === 2 || (sides.length === 1 && contents.base !== undefined);
  return isAboutContent && basename(path) !== RULES_FILE && sides.every((side) => mayMergeByKey(path, side));
}

async function settleRules(conflict: Conflict, files: readonly string[], run: MergeRun): Promise<void> {
  const { path, name, contents } = conflict;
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
  const { path, name, contents } = conflict;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const onDisk = readRegularFile(path);
    const edited = onDisk && hasOwnLines(onDisk, contents) ? onDisk : undefined;
    const merged = await run.merger.merge({ ...conflict, edited, pendingRules: async () => run.rules });
    if (!merged) return;
    if (await writeAndStage(path, onDisk, merged.content, run)) return run.merger.reportMerged(name, merged);
  }
  throw new SecretRefError('conflict', `others kept changing ${name}; run again`);
}

/**
 * Whether the file in the work tree holds something that the index does not. One with markers does not, and neither
 * does one in which an editor has picked among the lines of the two sides.
 */
function hasOwnLines(onDisk: Buffer, contents: Conflict['contents']): boolean {
  if (hasConflictMarkers(onDisk.toString())) return false;
  const linesOf = (content: Buffer | undefined): string[] =>
    (content?.toString() ?? '').split('\n').map((line) => line.trim());
  const known = new Set(['', ...Object.values(contents).flatMap(linesOf)]);
  return linesOf(onDisk).some((line) => !known.has(line));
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
