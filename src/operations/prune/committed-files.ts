import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { readBlobs } from '../../project/git/objects.js';
import { groupByWorkTree, repositoryOf } from '../../project/git/repository.js';
import { gitOutput, splitRecords, tryGit } from '../../project/git/run-git.js';
import { SUBMODULE_MODE } from '../../project/git/unmerged.js';

/** Throws unless the work tree has a commit, and every file that could refer to a store is on the disk. */
export async function requireWholeCheckout(workTree: string): Promise<void> {
  if (await lacksCommit(workTree)) {
    throw refusalError('git has no commit here, and prune removes only what git can bring back; commit first');
  }
  // A record is `TAG MODE BLOB STAGE`, a tab and the path.
  for (const record of splitRecords(await gitOutput(['ls-files', '-z', '-t', '--stage'], workTree))) {
    const [tag, mode] = record.split(' ', 2);
    const path = record.slice(record.indexOf('\t') + 1);
    if (tag === 'S' && !statSync(join(workTree, path), { throwIfNoEntry: false })) {
      throw refusalError(
        `this is a sparse checkout, and a missing file such as ${path} may refer to any key; run \`git sparse-checkout disable\``,
      );
    }
    if (mode === SUBMODULE_MODE && isEmptyFolder(join(workTree, path))) {
      throw refusalError(
        `the submodule ${path} is not checked out, and may refer to any key; run \`git submodule update --init\``,
      );
    }
  }
}

function refusalError(message: string): SecretRefError {
  return new SecretRefError('refused', message);
}

function isEmptyFolder(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() === true && readdirSync(path).length === 0;
}

/** What HEAD holds at these absolute paths, each in its own repository. A file that it lacks is left out. */
export async function readCommittedFiles(workTree: string, paths: readonly string[]): Promise<Map<string, Buffer>> {
  const contents = new Map<string, Buffer>();
  for (const [nearest, members] of groupByWorkTree(paths, workTree)) {
    if (nearest !== workTree && (await lacksCommit(nearest))) continue;
    const wanted = new Set(members);
    const blobsByPath = new Map<string, string>();
    // A record is `MODE TYPE BLOB`, a tab and the path.
    for (const record of splitRecords(await gitOutput(['ls-tree', '-r', '-z', 'HEAD'], nearest))) {
      const [, type, blob = ''] = record.split(/[ \t]/, 3);
      const path = join(nearest, record.slice(record.indexOf('\t') + 1));
      if (type === 'blob' && wanted.has(path)) blobsByPath.set(path, blob);
    }
    const blobs = await readBlobs(nearest, blobsByPath.values());
    for (const [path, blob] of blobsByPath) {
      const content = blobs.get(blob);
      if (!content) throw new SecretRefError('failed', `git could not read the committed ${path}`);
      contents.set(path, content);
    }
  }
  return contents;
}

/** Without git the answer is no, so that the next step says that git is needed. */
async function lacksCommit(workTree: string): Promise<boolean> {
  if (repositoryOf(workTree)?.gitDir === undefined) return true;
  return (await tryGit(['rev-parse', '--verify', '--quiet', 'HEAD'], workTree))?.status === 1;
}
