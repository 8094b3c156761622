import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { checkOutput } from './check-output.js';
import type { Services } from './services.js';
import { OUTPUT_FILE, type Run, timeRun, timeRunWithMemory } from './time-run.js';
import { createWorkFolder, type WorkEnvironment } from './work-folder.js';
import type { Values, WorkFolder, Workload } from './workload.js';

/** A program is timed until it has used this long, so that short and noisy runs are repeated most often. */
const ENOUGH_MS = 2500;
const FEWEST_RUNS = 3;

export interface Setting {
  /** The command that starts our program. */
  readonly program: readonly string[];
  /** The command that starts another build of it, which is then the peer of every workload. */
  readonly otherBuild: readonly string[] | undefined;
  readonly vals: string | undefined;
  readonly services: Services;
  readonly scale: number;
  /** Whether the folder gets a project file. */
  readonly inProject: boolean;
  /** A fixed number of timed runs. With 0, the run that is checked gives the time too. */
  readonly runs: number | undefined;
  /** A folder in which the workloads' files stay afterwards. */
  readonly keepIn: string | undefined;
}

export interface Figures {
  readonly ms: number;
  readonly mib: number | undefined;
}

export interface Measurement {
  readonly ours: Figures;
  /** The figures of the other build, the workload's baseline or vals. */
  readonly peer: Figures | undefined;
}

/** A program that is being timed. */
interface Contender {
  readonly run: Run;
  readonly first: Partial<Figures>;
  readonly samples: number[];
}

/** Writes a workload's files, and times our program and its peer on them in turn. */
export async function measure(workload: Workload, setting: Setting): Promise<Measurement> {
  const { keepIn } = setting;
  const base = keepIn ? join(keepIn, `${workload.name}-x${setting.scale}`) : mkdtempSync(join(tmpdir(), 'bench-'));
  try {
    return await measureIn(base, workload, setting);
  } finally {
    if (!keepIn) rmSync(base, { recursive: true, force: true });
  }
}

async function measureIn(base: string, workload: Workload, setting: Setting): Promise<Measurement> {
  const { program, services } = setting;
  const env = createEnvironment(join(base, 'home'), services);
  const folder = createWorkFolder(join(base, 'work'), program, env);
  const { files, expected } = workload.prepare(setting.scale, services);
  if (setting.inProject) folder.write({ '.secretref': 'version: 1\ndestinations:\n  - to: "sops://{file}.enc"\n' });
  folder.write(files);
  workload.setUp?.(folder);

  const args = workload.args ?? ['hydrate', '-f', 'input.yaml'];
  const toRun = (command: readonly string[]): Run => ({ command, cwd: folder.path, env });
  const contenders = [await runFirstTime(toRun([...program, ...args]), workload, folder, expected)];
  const peerCommand = choosePeer(workload, setting, args);
  try {
    if (peerCommand) contenders.push(await runFirstTime(toRun(peerCommand), workload, folder, expected));
  } catch (error) {
    // An older build lacks the newer commands, which must not end the comparison of the rest.
    if (!setting.otherBuild) throw error;
    console.error(`The other build cannot do ${workload.name}, so it is left out. ${String(error).trim()}`);
  }

  while (contenders.some(({ samples }) => needsAnotherRun(samples, setting.runs))) {
    for (const { run, samples } of contenders) {
      if (!needsAnotherRun(samples, setting.runs)) continue;
      workload.reset?.(folder);
      samples.push(await timeRun(run));
    }
  }
  const [ours, peer] = contenders.map(({ first, samples }) => ({
    ms: median(samples) ?? first.ms ?? 0,
    mib: first.mib,
  }));
  if (!ours) throw new Error('nothing was measured');
  return { ours, peer };
}

function choosePeer(workload: Workload, setting: Setting, args: readonly string[]): readonly string[] | undefined {
  if (setting.otherBuild) return [...setting.otherBuild, ...args];
  if (workload.baseline) return workload.baseline.command;
  if (setting.vals && !workload.args) return [setting.vals, 'eval', '-s', '-f', 'input.yaml'];
  return undefined;
}

/** The first run of a program warms the file cache, has its output checked and gives the memory. */
async function runFirstTime(run: Run, workload: Workload, folder: WorkFolder, expected: Values): Promise<Contender> {
  workload.reset?.(folder);
  const contender = { run, first: await timeRunWithMemory(run), samples: [] };
  if (run.command === workload.baseline?.command) return contender;
  if (workload.check) workload.check(folder, expected);
  else checkOutput(folder.read(OUTPUT_FILE), folder.read('input.yaml'), expected);
  return contender;
}

/** Takes only PATH from the user, since NODE_EXTRA_CA_CERTS alone adds tens of milliseconds to each start of Node. */
function createEnvironment(home: string, services: Services): WorkEnvironment {
  return {
    ...services.env,
    PATH: process.env.PATH,
    HOME: home,
    KUBECONFIG: join(home, 'kubeconfig'),
    METADATA_SERVER_DETECTION: 'none',
  };
}

function needsAnotherRun(samples: readonly number[], fixedRuns: number | undefined): boolean {
  if (fixedRuns !== undefined) return samples.length < fixedRuns;
  return samples.length < FEWEST_RUNS || samples.reduce((sum, sample) => sum + sample, 0) < ENOUGH_MS;
}

function median(samples: readonly number[]): number | undefined {
  return samples.toSorted((a, b) => a - b)[samples.length >> 1];
}
