import { dirname } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { RootFinder } from '../../system/roots.js';
import { splitRecords, tryGit } from './run-git.js';

/** The answer only decides a warning, so a git that hangs must not hold up a write. */
const GIT_TIMEOUT_MS = 5000;

/** The paths that wait for one run of git. */
interface Batch {
  readonly paths: string[];
  readonly ignored: Promise<Set<string>>;
}

/** Tells whether git ignores a file. Questions that come close together share one run of git. */
export class GitIgnoreChecker {
  private roots: RootFinder | undefined;
  /** Git refuses all paths if one lies outside its work tree, so each work tree has a batch of its own. */
  private readonly waitingBatches = new Map<string, Batch>();
  private lastRun: Promise<unknown> = Promise.resolve();

  constructor(private readonly cwd: string) {}

  /** It takes a real path. Where git cannot tell, the answer is no. */
  async isIgnored(path: string): Promise<boolean> {
    this.roots ??= new RootFinder();
    const folder = this.roots.workTreeOf(dirname(path)) ?? this.cwd;
    const batch = getOrCreate(this.waitingBatches, folder, () => this.startBatch(folder));
    batch.paths.push(path);
    return (await batch.ignored).has(path);
  }

  /** A batch takes paths until the run before it has ended. */
  private startBatch(folder: string): Batch {
    const paths: string[] = [];
    const ignored = Promise.all([this.lastRun, nextTurn()]).then(() => {
      this.waitingBatches.delete(folder);
      return findIgnored(paths, folder);
    });
    this.lastRun = ignored;
    return { paths, ignored };
  }
}

async function findIgnored(paths: readonly string[], cwd: string): Promise<Set<string>> {
  const options = { input: `${paths.join('\0')}\0`, signal: AbortSignal.timeout(GIT_TIMEOUT_MS) };
  const result = await tryGit(['check-ignore', '--stdin', '-z'], cwd, options).catch(() => undefined);
  return new Set(result ? splitRecords(result.stdout) : []);
}
