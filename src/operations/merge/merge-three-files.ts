import { posix, resolve } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { tryGit } from '../../project/git/run-git.js';
import { fileRevision, mapVersions, mayMergeByKey, replaceUnchangedFiles, type ThreeWay } from '../../sops/index.js';
import { realPath } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { KeyMerger, type MergeOptions } from './key-merger.js';
import { predictRules } from './rules.js';

interface ThreeFilesOptions extends MergeOptions {
  /** The file's path in the work tree. With it, git is calling, and a failure must leave a conflict that it shows. */
  readonly path?: string;
}

/** Merges three files into `ours`. */
export async function mergeThreeFiles(
  paths: ThreeWay<string>,
  options: ThreeFilesOptions,
  services: StageServices,
): Promise<void> {
  const isDriver = options.path !== undefined;
  const name = posix.normalize(options.path ?? paths.ours);
  const contents = mapVersions(paths, readVersion);
  const isText = ![contents.ours, contents.theirs].every((content) => mayMergeByKey(name, content));
  if (isDriver && isText && !options.dryRun) return mergeAsText(name, paths);

  const replaceOurs = async (content: Uint8Array): Promise<void> => {
    if (options.dryRun) return;
    const replacement = { path: realPath(resolve(paths.ours)), revision: fileRevision(contents.ours), content };
    if (await replaceUnchangedFiles([replacement])) return;
    throw new SecretRefError('conflict', `${paths.ours} changed meanwhile; run again`);
  };
  const merger = new KeyMerger(services, options);
  const pendingRules = async (): Promise<Map<string, string>> => (isDriver ? predictRules(name, paths) : new Map());
  const merged = await merger.merge({ name, contents, pendingRules });
  if (merged) {
    await replaceOurs(merged.content ?? Buffer.alloc(0));
    merger.reportMerged(name, merged);
    merger.warnOfUnusedChoices();
  } else if (isDriver) {
    await replaceOurs(withConflictMarkers(contents.ours, contents.theirs));
  }
}

/** An empty file stands for a version that does not exist, as it does for git. */
function readVersion(path: string): Buffer {
  if (path === '/dev/null') return Buffer.alloc(0);
  const content = readRegularFile(path);
  if (!content) throw new SecretRefError('not-found', `there is no file ${path}`);
  return content;
}

/** A pattern in `.gitattributes` also matches files that SOPS has not encrypted, or only in part. */
async function mergeAsText(name: string, { base, ours, theirs }: ThreeWay<string>): Promise<void> {
  const labels = ['-L', 'ours', '-L', 'base', '-L', 'theirs'];
  const result = await tryGit(['merge-file', ...labels, '--', ours, base, theirs], process.cwd());
  if (result?.status === 0) return;
  throw new SecretRefError('conflict', `${name} is not one encrypted whole, and did not merge as text; edit it`);
}

/** Without markers the file would look like ours and be valid, and `git add` would drop their values unnoticed. */
function withConflictMarkers(ours: Buffer, theirs: Buffer): Buffer {
  const asLines = (content: Buffer): Buffer =>
    content.at(-1) === 0x0a ? content : Buffer.concat([content, Buffer.from('\n')]);
  return Buffer.concat([
    Buffer.from('<<<<<<< ours\n'),
    asLines(ours),
    Buffer.from('=======\n'),
    asLines(theirs),
    Buffer.from('>>>>>>> theirs\n'),
  ]);
}
