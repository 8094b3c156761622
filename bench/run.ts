import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { delimiter, dirname, join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { checkOutput, median, peakMemory, type Run, timeRun } from './measure.js';
import { type Services, startServices } from './services.js';
import { type Workload, workloads } from './workloads.js';

const PROGRAM = [process.execPath, resolve(__dirname, '../dist/kubectl-secretref.js')];
const NODE_ALONE = [process.execPath, '-e', '0'];
/** Start-up times are short and noisy. */
const SMALL_RUNS_FACTOR = 8;

const { values: flags } = parseArgs({
  options: {
    manifests: { type: 'string' },
    only: { type: 'string' },
    runs: { type: 'string', default: '5' },
    scale: { type: 'string', default: '1' },
    alone: { type: 'boolean', default: false },
  },
});

interface Figures {
  readonly ms: number;
  readonly mib: number | undefined;
  readonly calls: number;
}

async function main(): Promise<void> {
  const onPath = (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, 'vals'));
  const vals = flags.alone ? undefined : onPath.find((path) => existsSync(path));
  console.log(
    `Node ${process.version}, ${cpus().length} x ${cpus()[0]?.model}, median of ${flags.runs} runs, scale ${flags.scale}`,
  );
  console.log(vals ? `Compared with ${vals}\n` : 'Without vals: the baseline is `node -e 0`\n');
  console.log('| Workload | ms | MiB | Calls | vals ms | vals MiB | vals calls | Times as fast | Times `node -e 0` |');
  console.log(`|---|${'--:|'.repeat(8)}`);
  const services = await startServices();
  try {
    for (const workload of workloads(flags.manifests)) {
      if (flags.only && !flags.only.split(',').includes(workload.name)) continue;
      const { ours, peer, node } = await measure(workload, services, workload.compared === false ? undefined : vals);
      const cells = (figures?: Figures): (string | undefined)[] => [
        figures?.ms.toFixed(0),
        figures?.mib?.toFixed(0),
        figures?.calls.toString(),
      ];
      const row = [
        workload.name,
        ...cells(ours),
        ...cells(peer),
        peer && (peer.ms / ours.ms).toFixed(1),
        (ours.ms / node.ms).toFixed(2),
      ];
      console.log(`| ${row.map((cell) => cell ?? '-').join(' | ')} |`);
    }
  } finally {
    await services.stop();
  }
}

async function measure(
  workload: Workload,
  services: Services,
  vals: string | undefined,
): Promise<{ ours: Figures; peer?: Figures; node: Figures }> {
  const base = mkdtempSync(join(tmpdir(), 'secretref-bench-'));
  const [cwd, home] = [join(base, 'work'), join(base, 'home')];
  // Nothing of the user's environment: NODE_EXTRA_CA_CERTS alone adds tens of milliseconds to every start of Node.
  const env = { ...services.env, HOME: home, KUBECONFIG: join(home, 'kubeconfig'), METADATA_SERVER_DETECTION: 'none' };
  const ours = (args: readonly string[]): string =>
    execFileSync(process.execPath, [...PROGRAM.slice(1), ...args], {
      cwd,
      env,
      encoding: 'utf8',
      maxBuffer: 2 ** 30,
      stdio: 'pipe',
    });
  try {
    const { files, expected } = workload.prepare(Number(flags.scale), services);
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(join(cwd, name)), { recursive: true });
      writeFileSync(join(cwd, name), content);
    }
    const sanitizes = workload.args?.[0] === 'sanitize';
    if (sanitizes) ours(['keygen']);

    const commands = [
      [...PROGRAM, ...(workload.args ?? ['hydrate', '-f', 'input.yaml'])],
      NODE_ALONE,
      ...(vals ? [[vals, 'eval', '-s', '-f', 'input.yaml']] : []),
    ];
    const contenders = commands.map((command) => ({
      run: { command, cwd, env } satisfies Run,
      samples: [] as number[],
      calls: 0,
    }));
    const reset = (): void => rmSync(join(cwd, 'secrets.enc'), { force: true });
    const rounds = Number(flags.runs) * (workload.name.startsWith('small') ? SMALL_RUNS_FACTOR : 1);
    // The first round warms the file cache and has its output checked; it is not counted.
    for (let round = 0; round <= rounds; round++) {
      for (const contender of contenders) {
        reset();
        services.takeCalls();
        const elapsed = await timeRun(contender.run);
        contender.calls = services.takeCalls();
        if (round > 0) contender.samples.push(elapsed);
        else if (contender.run.command !== NODE_ALONE) {
          const output = sanitizes
            ? ours(['hydrate', '-f', 'output.yaml'])
            : readFileSync(join(cwd, 'output.yaml'), 'utf8');
          checkOutput(output, files['input.yaml'] ?? '', expected);
        }
      }
    }
    const figures: Figures[] = [];
    for (const { run, samples, calls } of contenders) {
      reset();
      figures.push({ ms: median(samples), mib: await peakMemory(run), calls });
    }
    const [own, node, peer] = figures;
    if (!own || !node) throw new Error('nothing was measured');
    return { ours: own, node, peer };
  } finally {
    rmSync(base, { recursive: true, force: true });
  }
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
