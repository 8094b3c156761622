import { join } from 'node:path';
import { gitOutput, tryGit } from '../../project/git/run-git.js';
import { readRegularFile } from '../../system/read-file.js';
import { writeFilesAtomically } from '../../system/write-files.js';

const DRIVER_NAME = 'secretref';
const DRIVER_SETTING = `merge.${DRIVER_NAME}.driver`;
/** git quotes the path itself. */
const DRIVER_COMMAND = 'kubectl-secretref merge --path=%P %O %A %B';

export interface MergeDriverSetup {
  /** Whether this clone's git config was given the driver. Git does not share that with other clones. */
  readonly addedDriver: boolean;
  /** The patterns that were added to `.gitattributes`. */
  readonly addedPatterns: readonly string[];
}

/**
 * Makes git merge the project's stores by key. `patterns` match their names. A setting that is there already stays.
 * It returns undefined outside a git repository.
 */
export async function setUpMergeDriver(
  root: string,
  patterns: readonly string[],
  { dryRun = false } = {},
): Promise<MergeDriverSetup | undefined> {
  if ((await tryGit(['rev-parse', '--git-dir'], root))?.status !== 0) return undefined;
  const addedDriver = (await tryGit(['config', '--get', DRIVER_SETTING], root))?.status !== 0;
  const addedPatterns: string[] = [];
  for (const pattern of new Set(patterns)) {
    if (!(await hasMergeAttribute(pattern, root))) addedPatterns.push(pattern);
  }
  if (dryRun) return { addedDriver, addedPatterns };

  if (addedDriver) await gitOutput(['config', '--local', DRIVER_SETTING, DRIVER_COMMAND], root);
  if (addedPatterns.length > 0) appendAttributes(join(root, '.gitattributes'), addedPatterns);
  return { addedDriver, addedPatterns };
}

async function hasMergeAttribute(pattern: string, root: string): Promise<boolean> {
  const output = await gitOutput(['check-attr', '-z', 'merge', '--', pattern.replaceAll('*', 'x')], root);
  const [, , value] = output.toString().split('\0');
  return value !== 'unspecified';
}

function appendAttributes(path: string, patterns: readonly string[]): void {
  const old = readRegularFile(path) ?? Buffer.alloc(0);
  const lineBreak = old.includes('\r\n') ? '\r\n' : '\n';
  const endsInLine = old.length > 0 && old.at(-1) !== 0x0a;
  const lines = patterns.map((pattern) => `${pattern} merge=${DRIVER_NAME}${lineBreak}`);
  writeFilesAtomically([
    { path, content: Buffer.concat([old, Buffer.from((endsInLine ? lineBreak : '') + lines.join(''))]) },
  ]);
}
