import { existsSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { Services } from './services.js';
import { timeRun, timeRunWithMemory } from './time-run.js';
import { createWorkFolder } from './work-folder.js';
import type { Job, Workload } from './workload.js';

/** A command is timed until it has used this long, so that short and noisy runs are repeated most often. */
const ENOUGH_MS = 1500;
const FEWEST_RUNS = 3;
/** A command that has used this long is not run again, however few its runs. */
const TOO_LONG_MS = 4000;
const READY_FILE = '../ready';

export interface Setting {
  /** For each of our programs, a folder in which it is named `kubectl-secretref`. */
  readonly programFolders: readonly string[];
  readonly withPeers: boolean;
  readonly services: Services;
  readonly scale: number;
  /** A fixed number of timed runs. With 0, the run that is checked gives the time too. */
  readonly runs: number | undefined;
  /** The folder for the workloads' files. Those that it already has are used again. */
  readonly inputs: string;
}

export interface Figures {
  readonly ms: number;
  readonly mib?: number;
}

export interface Measurement {
  /** The figures of each of our programs. */
  readonly ours: readonly Figures[];
  readonly peer: Figures | undefined;
}

/** Writes a workload's files, and times our programs and the peer on them in turn. */
export async function measure(workload: Workload, setting: Setting): Promise<Measurement> {
  const { programFolders, services, scale } = setting;
  const base = join(setting.inputs, `${workload.name}-x${scale}`);
  const cwd = join(base, 'work');
  const environments = programFolders.map((each) => createEnvironment(join(base, 'home'), each, services));
  const [mainEnvironment = {}] = environments;

  const isReady = existsSync(join(cwd, READY_FILE));
  if (!isReady) rmSync(base, { recursive: true, force: true });
  const folder = createWorkFolder(cwd, mainEnvironment);
  const { files, expected } = workload.prepare(scale, services);
  if (!isReady) {
    folder.write(files);
    await workload.setUp?.(folder, scale);
    folder.write({ [READY_FILE]: '' });
  }
  const reset = (): unknown => workload.reset && folder.run(workload.reset);

  const jobs = environments.map((env): [Job, NodeJS.ProcessEnv] => [workload, env]);
  if (workload.peer && setting.withPeers) jobs.push([workload.peer, mainEnvironment]);
  const contenders = [];
  for (const [{ command, check }, env] of jobs) {
    // The first run warms the caches, has its output checked and gives the memory.
    const run = { command, cwd, env };
    reset();
    contenders.push({ run, first: await timeRunWithMemory(run), samples: [] as number[] });
    check(folder, expected);
  }
  while (contenders.some(({ samples }) => needsAnotherRun(samples, setting.runs))) {
    for (const { run, samples } of contenders.filter(({ samples }) => needsAnotherRun(samples, setting.runs))) {
      reset();
      samples.push(await timeRun(run));
    }
  }
  const figures = contenders.map(({ first, samples }) => ({ ms: median(samples) ?? first.ms, mib: first.mib }));
  return { ours: figures.slice(0, environments.length), peer: figures[environments.length] };
}

/** Takes only PATH from the user, since NODE_EXTRA_CA_CERTS alone adds tens of milliseconds to each start of Node. */
function createEnvironment(home: string, programFolder: string, services: Services): NodeJS.ProcessEnv {
  return {
    ...services.env,
    PATH: `${programFolder}${delimiter}${process.env.PATH}`,
    HOME: home,
    KUBECONFIG: join(home, 'kubeconfig'),
    METADATA_SERVER_DETECTION: 'none',
    SOPS_DISABLE_VERSION_CHECK: 'true',
    HELMFILE_UPGRADE_NOTICE_DISABLED: 'true',
  };
}

function needsAnotherRun(samples: readonly number[], fixedRuns: number | undefined): boolean {
  if (fixedRuns !== undefined) return samples.length < fixedRuns;
  const total = samples.reduce((sum, sample) => sum + sample, 0);
  return total < (samples.length < FEWEST_RUNS ? TOO_LONG_MS : ENOUGH_MS);
}

function median(samples: readonly number[]): number | undefined {
  return samples.toSorted((a, b) => a - b)[samples.length >> 1];
}
