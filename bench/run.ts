import { mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { FILE_WORKLOADS } from './file-workloads.js';
import { HISTORY_WORKLOADS } from './history-workloads.js';
import { hostWorkloads } from './host-workloads.js';
import { jobWorkloads } from './job-workloads.js';
import { measure, type Setting } from './measure.js';
import { platformWorkloads } from './platform-workloads.js';
import { PROJECT_WORKLOADS } from './project-workloads.js';
import { REMOTE_WORKLOADS } from './remote-workloads.js';
import { startServices } from './services.js';
import { SOPS_WORKLOADS } from './sops-workloads.js';
import { formatTable, type Row } from './table.js';
import type { Workload } from './workload.js';

const USAGE = `npm run bench -- [FLAG...] [TABLE | WORKLOAD]...

The tables are jobs, hosts, history, streams and projects.

  --manifests DIR         real manifests, instead of generated ones
  --program [LABEL=]PATH  measure this executable or kubectl-secretref.js; repeat it to time several in turn
  --alone                 leave out the peers, which are otherwise taken from PATH
  --scale N               multiply each workload's size
  --runs N                time each command this often, instead of for a few seconds
  --keep DIR              keep the workloads' files here, for a profiler or the next run`;

const { values: flags, positionals: names } = parseArgs({
  allowPositionals: true,
  options: {
    manifests: { type: 'string' },
    program: { type: 'string', multiple: true, default: [join(__dirname, '../dist/kubectl-secretref.js')] },
    alone: { type: 'boolean', default: false },
    scale: { type: 'string', default: '1' },
    runs: { type: 'string' },
    keep: { type: 'string' },
    help: { type: 'boolean', default: false },
  },
});

async function main(): Promise<void> {
  if (flags.help) return console.log(USAGE);
  const tables = selectTables();
  const scratch = mkdtempSync(join(tmpdir(), 'bench-'));
  const programs = flags.program.map((text, index) => linkProgram(text, join(scratch, `program-${index}`)));
  const labels = programs.map(({ label }) => label);
  const setting: Setting = {
    programFolders: programs.map(({ folder }) => folder),
    withPeers: !flags.alone,
    services: await startServices(),
    scale: Number(flags.scale),
    runs: flags.runs === undefined ? undefined : Number(flags.runs),
    inputs: resolve(flags.keep ?? scratch),
  };
  console.log(`Node ${process.version}, ${cpus().length} x ${cpus()[0]?.model}`);
  try {
    for (const [name, workloads] of tables) {
      const rows = await measureRows(workloads, setting);
      if (rows.length > 0) console.log(`\n${name}\n\n${formatTable(rows, labels)}`);
    }
  } finally {
    await setting.services.stop();
    rmSync(scratch, { recursive: true, force: true });
  }
}

function selectTables(): [string, Workload[]][] {
  const tables = Object.entries({
    jobs: jobWorkloads(flags.manifests),
    hosts: hostWorkloads(flags.manifests),
    history: HISTORY_WORKLOADS,
    streams: [...platformWorkloads(flags.manifests), ...FILE_WORKLOADS, ...REMOTE_WORKLOADS, ...SOPS_WORKLOADS],
    projects: PROJECT_WORKLOADS,
  });
  const known = tables.flatMap(([table, workloads]) => [table, ...workloads.map(({ name }) => name)]);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown) throw new Error(`there is no table or workload ${unknown}; there are ${known.join(', ')}`);
  const isWanted = (name: string): boolean => names.length === 0 || names.includes(name);
  return tables
    .map(([table, all]): [string, Workload[]] => [table, all.filter(({ name }) => isWanted(table) || isWanted(name))])
    .filter(([, workloads]) => workloads.length > 0);
}

/** Gives the program its installed name in a new folder, since kustomize, helm and kpt seek it on PATH. */
function linkProgram(labelAndPath: string, folder: string): { label: string; folder: string } {
  const [, label = 'Other', path = ''] = /^(?:([^=]*)=)?(.*)$/.exec(labelAndPath) ?? [];
  mkdirSync(folder);
  symlinkSync(resolve(path), join(folder, 'kubectl-secretref'));
  return { label, folder };
}

/** A workload that fails gets no row and fails the run, but the others are still measured. */
async function measureRows(workloads: readonly Workload[], setting: Setting): Promise<Row[]> {
  const rows: Row[] = [];
  for (const workload of workloads) {
    try {
      rows.push({ workload, ...(await measure(workload, setting)) });
    } catch (error) {
      console.error(`${workload.name} is left out. ${String(error).trim()}`);
      process.exitCode = 1;
    }
  }
  return rows;
}

main().catch((error: unknown) => {
  console.error(error);
  process.exit(1);
});
