import { existsSync } from 'node:fs';
import { cpus } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { measure, type Setting } from './measure.js';
import { startServices } from './services.js';
import { BUILDS_TABLE, formatGrowth, formatRow, type Row, type Table, tableFor } from './table.js';
import type { Workload } from './workload.js';
import { listWorkloads } from './workloads.js';

const USAGE = `npm run bench -- [FLAG...] [WORKLOAD...]

  --manifests DIR  real manifests for the platform workloads, instead of generated ones
  --program PATH   measure a single executable, or the kubectl-secretref.js of another build
  --against PATH   time this other build in turn with ours, instead of vals and the baselines
  --project        put a project file into each workload's folder
  --alone          leave out vals, which is otherwise taken from PATH
  --no-growth      leave out the run at ten times the size
  --scale N        multiply each workload's size
  --runs N         time each program this often, instead of for a few seconds
  --keep DIR       leave the workloads' files in this new folder, for a profiler`;

const { values: flags, positionals: names } = parseArgs({
  allowPositionals: true,
  options: {
    manifests: { type: 'string' },
    program: { type: 'string', default: join(__dirname, '../dist/kubectl-secretref.js') },
    against: { type: 'string' },
    project: { type: 'boolean', default: false },
    alone: { type: 'boolean', default: false },
    'no-growth': { type: 'boolean', default: false },
    scale: { type: 'string', default: '1' },
    runs: { type: 'string' },
    keep: { type: 'string' },
    help: { type: 'boolean', default: false },
  },
});

async function main(): Promise<void> {
  if (flags.help) return console.log(USAGE);
  const workloads = selectWorkloads();
  const setting: Setting = {
    program: toCommand(flags.program),
    otherBuild: flags.against === undefined ? undefined : toCommand(flags.against),
    vals: flags.alone || flags.against ? undefined : findOnPath('vals'),
    services: await startServices(),
    scale: Number(flags.scale),
    inProject: flags.project,
    runs: flags.runs === undefined ? undefined : Number(flags.runs),
    keepIn: flags.keep && resolve(flags.keep),
  };
  console.log(`Node ${process.version}, ${cpus().length} x ${cpus()[0]?.model}, vals: ${setting.vals ?? 'none'}`);
  const rows: Row[] = [];
  let currentTable: Table | undefined;
  try {
    for (const workload of workloads) {
      const table = setting.otherBuild ? BUILDS_TABLE : tableFor(workload);
      if (table !== currentTable) console.log(`\n${table.head}`);
      currentTable = table;
      const row = await measureRow(workload, setting);
      console.log(formatRow(row, table));
      rows.push(row);
    }
  } finally {
    await setting.services.stop();
  }
  console.log(`\n${formatGrowth(rows)}`);
}

function selectWorkloads(): Workload[] {
  const workloads = listWorkloads(flags.manifests);
  const known = workloads.map(({ name }) => name);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown) throw new Error(`there is no workload ${unknown}; there are ${known.join(', ')}`);
  return workloads.filter(({ name }) => names.length === 0 || names.includes(name));
}

async function measureRow(workload: Workload, setting: Setting): Promise<Row> {
  const measurement = await measure(workload, setting);
  const larger = { ...setting, scale: setting.scale * 10, vals: undefined, otherBuild: undefined, runs: 3 };
  return { workload, ...measurement, tenfold: flags['no-growth'] ? undefined : await measure(workload, larger) };
}

function toCommand(program: string): string[] {
  const path = resolve(program);
  return path.endsWith('.js') ? [process.execPath, path] : [path];
}

function findOnPath(name: string): string | undefined {
  const candidates = (process.env.PATH ?? '').split(delimiter).map((folder) => join(folder, name));
  return candidates.find((path) => existsSync(path));
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
