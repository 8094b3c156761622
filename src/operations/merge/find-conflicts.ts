import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { holdsSopsValue } from '../../core/sops-manifests.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { readBlobs } from '../../project/git/objects.js';
import { gitOutput, splitRecords, tryGit } from '../../project/git/run-git.js';
import { type IndexEntry, readIndex } from '../../project/git/unmerged.js';
import { hasConflictMarkers, type MergeSide, mapVersions, type ThreeWay } from '../../sops/index.js';
import { realPath } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { RULES_FILE } from './rules.js';

/** One of these lies in git's folder from the moment that it stops until the commit. */
const SIGNS_OF_OPEN_MERGE = ['MERGE_HEAD', 'CHERRY_PICK_HEAD', 'REVERT_HEAD', 'rebase-merge', 'rebase-apply'];
const MARKED_LINES = /^<{7} .*\r?\n([\s\S]*?)(?:^\|{7}[\s\S]*?)?^={7}\r?\n([\s\S]*?)^>{7} .*(?:\r?\n|$)/gm;

/** A version is undefined where that commit does not have the file. */
type Contents = ThreeWay<Buffer | undefined>;

/** A file that git could not merge. */
export interface Conflict {
  readonly path: string;
  readonly contents: Contents;
  /** The side that the user took whole, and marked as resolved. */
  readonly chosenSide?: MergeSide;
}

export interface Conflicts {
  readonly workTree: string;
  readonly conflicts: readonly Conflict[];
  /** The absolute path of every tracked file. */
  readonly tracked: readonly string[];
}

/** Finds the files that are in conflict in git's index, and those that were marked as resolved without being merged. */
export async function findConflicts(): Promise<Conflicts> {
  const result = await tryGit(['rev-parse', '--show-toplevel', '--absolute-git-dir'], process.cwd());
  const [top, gitDir] = result?.stdout.toString().split(/\r?\n/) ?? [];
  if (!top || !gitDir) {
    const advice = 'name three files: BASE OURS THEIRS';
    throw new SecretRefError('failed', `this is no git work tree, or git is not installed; ${advice}`);
  }
  const workTree = realPath(top);
  const index = await readIndex(workTree, '--stage');
  const conflicts = await readConflicts(workTree, index);
  const isMergeOpen = SIGNS_OF_OPEN_MERGE.some((name) => existsSync(join(gitDir, name)));
  if (isMergeOpen) conflicts.push(...(await findResolvedByHand(workTree)));
  const known = new Set(conflicts.map(({ path }) => path));
  conflicts.push(...(await findCommittedMarkers(workTree, known)));
  return { workTree, conflicts, tracked: index.map(({ path }) => path) };
}

/**
 * Whether the file in the work tree holds something that the versions do not. One with markers does not, and neither
 * does one in which an editor has picked among the lines of the two sides.
 */
export function hasOwnLines(onDisk: Buffer, contents: Contents): boolean {
  if (hasConflictMarkers(onDisk.toString())) return false;
  const linesOf = (content: Buffer | undefined): string[] =>
    (content?.toString() ?? '').split('\n').map((line) => line.trim());
  const known = new Set(['', ...Object.values(contents).flatMap(linesOf)]);
  return linesOf(onDisk).some((line) => !known.has(line));
}

async function readConflicts(workTree: string, entries: readonly IndexEntry[]): Promise<Conflict[]> {
  const versions = entries.filter(({ stage, mode }) => stage !== 0 && mode.startsWith('100'));
  const ids = versions.map(({ blob }) => blob);
  const blobs = await readBlobs(workTree, ids);
  const stagesByPath = new Map<string, Map<number, Buffer>>();
  for (const { path, stage, blob } of versions) {
    const content = blobs.get(blob);
    if (!content) throw new SecretRefError('failed', `git could not read a version of ${path}; \`git fsck\` says more`);
    getOrCreate(stagesByPath, path, () => new Map()).set(stage, content);
  }
  return [...stagesByPath].map(([path, stages]) => ({
    path,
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

/** Every command that meets a SOPS file with markers advises `merge`, which must also work after they were committed. */
async function findCommittedMarkers(workTree: string, known: ReadonlySet<string>): Promise<Conflict[]> {
  const search = await tryGit(['grep', '--files-with-matches', '-z', '--no-color', '-e', '^<<<<<<< '], workTree);
  const conflicts: Conflict[] = [];
  for (const name of new Set(search ? splitRecords(search.stdout) : [])) {
    const path = join(workTree, name);
    const text = known.has(path) ? '' : (readRegularFile(path)?.toString() ?? '');
    if (!hasConflictMarkers(text) || !holdsSopsValue(text)) continue;
    const sideOf = (group: string): Buffer => Buffer.from(text.replace(MARKED_LINES, group));
    // A rebase leaves no parents to ask. Without a base, each key in which the sides differ needs a choice.
    const fromMarkers = { base: undefined, ours: sideOf('$1'), theirs: sideOf('$2') };
    conflicts.push({ path, contents: (await readMergeThatLeft(text, name, workTree)) ?? fromMarkers });
  }
  return conflicts;
}

/** The versions that went into the file's last commit, if that is a merge and has this very text. */
async function readMergeThatLeft(text: string, name: string, workTree: string): Promise<Contents | undefined> {
  const args = ['rev-list', '--max-count=1', '--parents', '--ignore-missing', 'HEAD', '--', `:(literal)${name}`];
  const [commit, ours, theirs] = (await gitOutput(args, workTree)).toString().trim().split(' ');
  if (!ours || !theirs) return undefined;
  const base = (await tryGit(['merge-base', ours, theirs], workTree))?.stdout.toString().trim() || undefined;
  const names = [commit, base, ours, theirs].flatMap((id) => (id ? `${id}:${name}` : []));
  const blobs = await readBlobs(workTree, names);
  const isSameText = blobs.get(`${commit}:${name}`)?.toString().replaceAll('\r', '') === text.replaceAll('\r', '');
  return isSameText ? mapVersions({ base, ours, theirs }, (id) => blobs.get(`${id}:${name}`)) : undefined;
}
