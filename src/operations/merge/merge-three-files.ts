import { resolve } from 'node:path';
import { EXIT } from '../../cli/exit-codes.js';
import type { MergeOptions } from '../../cli/merge/options.js';
import { runAndReport } from '../../cli/run-and-report.js';
import { SecretRefError } from '../../core/errors.js';
import { tryGit } from '../../project/git/run-git.js';
import { fileRevision, mayMergeByKey, replaceUnchangedFiles } from '../../sops/index.js';
import { realPath } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { KeyMerger } from './key-merger.js';

interface VersionPaths {
  readonly base: string;
  readonly ours: string;
  readonly theirs: string;
}

/** Merges three files into `ours`. With `--path`, git is calling, and a failure must leave a conflict that it shows. */
export async function mergeThreeFiles(paths: VersionPaths, options: MergeOptions): Promise<number> {
  const isDriver = options.path !== undefined;
  const name = options.path ?? paths.ours;
  const contents = { base: readVersion(paths.base), ours: readVersion(paths.ours), theirs: readVersion(paths.theirs) };
  const isText = ![contents.ours, contents.theirs].every((content) => mayMergeByKey(name, content));
  if (isDriver && isText && !options.dryRun) return mergeAsText(paths);

  const replaceOurs = async (content: Uint8Array): Promise<void> => {
    if (options.dryRun) return;
    const replacement = { path: realPath(resolve(paths.ours)), revision: fileRevision(contents.ours), content };
    if (!(await replaceUnchangedFiles([replacement])))
      throw new SecretRefError('conflict', `${paths.ours} changed meanwhile; run again`);
  };
  const isMerged = await runAndReport({ options }, async (services) => {
    const merger = new KeyMerger(services, options);
    const merged = await merger.merge(name, contents);
    if (!merged) {
      if (isDriver) await replaceOurs(withConflictMarkers(contents.ours, contents.theirs));
      return undefined;
    }
    await replaceOurs(merged.content ?? Buffer.alloc(0));
    merger.reportMerged(name, merged);
    merger.warnOfUnusedChoices();
    if (options.dryRun) services.report.info('dry run: nothing was written');
    return true;
  });
  return isMerged ? EXIT.done : EXIT.failed;
}

/** An empty file stands for a version that does not exist, as it does for git. */
function readVersion(path: string): Buffer {
  if (path === '/dev/null') return Buffer.alloc(0);
  const content = readRegularFile(path);
  if (!content) throw new SecretRefError('not-found', `there is no file ${path}`);
  return content;
}

/** A pattern in `.gitattributes` also matches files that SOPS has not encrypted, or only in part. */
async function mergeAsText({ base, ours, theirs }: VersionPaths): Promise<number> {
  const labels = ['-L', 'ours', '-L', 'base', '-L', 'theirs'];
  const result = await tryGit(['merge-file', ...labels, '--', ours, base, theirs], process.cwd());
  return result?.status === 0 ? EXIT.done : EXIT.failed;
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
