import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { gitOutput, splitRecords, tryGit } from '../../project/git/run-git.js';
import { slashedRelative } from '../../system/paths.js';

const SUBMODULE_MODE = '160000';

/** Throws unless the work tree has a commit, and every file that could refer to a store is on the disk. */
export async function requireWholeCheckout(workTree: string): Promise<void> {
  const head = await tryGit(['rev-parse', '--verify', '--quiet', 'HEAD'], workTree);
  if (head && head.status !== 0) {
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

/** What HEAD holds at these absolute paths. A file that it lacks is left out. */
export async function readCommittedFiles(workTree: string, paths: readonly string[]): Promise<Map<string, Buffer>> {
  const blobsByName = new Map<string, string>();
  // A record is `MODE TYPE BLOB`, a tab and the path.
  for (const record of splitRecords(await gitOutput(['ls-tree', '-r', '-z', 'HEAD'], workTree))) {
    const [, type, blob = ''] = record.split(/[ \t]/, 3);
    if (type === 'blob') blobsByName.set(record.slice(record.indexOf('\t') + 1), blob);
  }
  const blobOf = (path: string): string | undefined => blobsByName.get(slashedRelative(workTree, path));
  const committed = paths.filter((path) => blobOf(path) !== undefined);
  const input = committed.map((path) => `${blobOf(path)}\n`).join('');
  const output = await gitOutput(['cat-file', '--batch'], workTree, { input, maxBytes: LIMITS.inputBytes });

  // Each answer is the line `BLOB TYPE SIZE`, the content and a line break.
  const contents = new Map<string, Buffer>();
  let position = 0;
  for (const path of committed) {
    const start = output.indexOf('\n', position) + 1;
    const size = Number(output.toString('latin1', position, start).split(' ')[2]);
    if (Number.isNaN(size)) throw new SecretRefError('failed', `git could not read the committed ${path}`);
    contents.set(path, output.subarray(start, start + size));
    position = start + size + 1;
  }
  return contents;
}
