import type { Report } from '../../core/report.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { Source } from '../../manifest/source.js';
import { listGitIgnored } from '../../project/git/ignored.js';
import { isWithin } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import type { Workspace } from '../../system/workspace.js';
import type { Input, OtherFile } from './input.js';

const KEY_START = 'AGE-SECRET-KEY-';
/** A sample in a manual is shorter, or repeats one letter. */
const AGE_PRIVATE_KEY = /AGE-SECRET-KEY-(?:PQ-)?1(?!\w{0,50}(\w)\1{7})[02-9AC-HJ-NP-Z]{58}/;
const LARGEST_SEARCHED_BYTES = 1024 * 1024;

/** Reports each file of the input that holds an age private key, unless it was not named and git ignores it. */
export async function reportPrivateKeys(
  { sources, others }: Input,
  workspace: Workspace,
  report: Report,
): Promise<void> {
  const ignoredByWorkTree = new Map<string, Promise<Set<string>>>();
  const isGitIgnored = async ({ realPath, foundInDirectory }: Source): Promise<boolean> => {
    const workTree = foundInDirectory && realPath ? workspace.workTreeOf(realPath) : undefined;
    if (workTree === undefined || realPath === undefined) return false;
    const ignored = await getOrCreate(ignoredByWorkTree, workTree, () => listGitIgnored(workTree));
    return [...ignored].some((place) => isWithin(place, realPath));
  };

  for (const source of [...sources, ...others.flatMap(readIfItMayHoldKey)]) {
    const offset = source.text.search(AGE_PRIVATE_KEY);
    if (offset === -1 || (await isGitIgnored(source))) continue;
    report.error(
      'plain-value',
      'this is an age private key; move it out of the repository, and if it was ever pushed, replace it with `keys add` and `keys remove`',
      { source, offset },
    );
  }
}

function readIfItMayHoldKey({ path, realPath }: OtherFile): Source[] {
  try {
    const bytes = readRegularFile(realPath, LARGEST_SEARCHED_BYTES);
    if (!bytes?.includes(KEY_START)) return [];
    return [{ name: path, realPath, text: bytes.toString('latin1'), foundInDirectory: true }];
  } catch {
    // It is no manifest, so being large or unreadable is no fault of it.
    return [];
  }
}
