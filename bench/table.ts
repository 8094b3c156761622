import type { Measurement } from './measure.js';
import type { Workload } from './workload.js';

export interface Row extends Measurement {
  readonly workload: Workload;
  /** Our figures at ten times the size. */
  readonly tenfold: Measurement | undefined;
}

/** A Markdown table that compares us with one kind of peer. */
export interface Table {
  readonly head: string;
  cellsOf(row: Row): string[];
}

const VALS_TABLE: Table = {
  head: `| Workload | ms | vals ms | Times as fast | MiB | vals MiB |\n|---|${'--:|'.repeat(5)}`,
  cellsOf: (row) => cellsAgainstProgram(row, 1),
};
const BASELINE_TABLE: Table = {
  head: '| Workload | ms | Baseline | Its ms | Times as long | MiB |\n|---|--:|---|--:|--:|--:|',
  cellsOf: cellsAgainstBaseline,
};
/** Two builds differ by little, so their ratio has a second decimal. */
export const BUILDS_TABLE: Table = {
  head: `| Workload | ms | Other ms | Times as fast | MiB | Other MiB |\n|---|${'--:|'.repeat(5)}`,
  cellsOf: (row) => cellsAgainstProgram(row, 2),
};

/** The workloads that have a baseline of their own stand in a table of their own. */
export function tableFor({ baseline }: Workload): Table {
  return baseline ? BASELINE_TABLE : VALS_TABLE;
}

export function formatRow(row: Row, table: Table): string {
  const { name, description } = row.workload;
  return `| \`${name}\`: ${description} | ${table.cellsOf(row).join(' | ')} |`.replace(/ {2}/g, ' ');
}

function cellsAgainstBaseline({ workload, ours, peer }: Row): string[] {
  const slowDown = peer ? (ours.ms / peer.ms).toFixed(1) : '';
  return [formatWhole(ours.ms), workload.baseline?.name ?? '', formatWhole(peer?.ms), slowDown, formatWhole(ours.mib)];
}

function cellsAgainstProgram({ ours, peer }: Row, decimals: number): string[] {
  const speedUp = peer ? (peer.ms / ours.ms).toFixed(decimals) : '';
  return [
    formatWhole(ours.ms),
    formatWhole(peer?.ms),
    Number(speedUp || 1) < 1 ? `**${speedUp}**` : speedUp,
    formatWhole(ours.mib),
    formatWhole(peer?.mib),
  ];
}

/** Says which workloads grow most in time and in memory. Returns nothing if none was run at ten times its size. */
export function formatGrowth(rows: readonly Row[]): string {
  const [time, memory] = (['ms', 'mib'] as const).map((figure) => {
    const growths = rows
      .map(({ workload, ours, tenfold }) => ({
        workload,
        factor: Number(tenfold?.ours[figure]) / Number(ours[figure]),
      }))
      .filter(({ factor }) => !Number.isNaN(factor));
    const [greatest] = growths.sort((a, b) => b.factor - a.factor);
    return greatest && `${greatest.factor.toFixed(1)} times (\`${greatest.workload.name}\`)`;
  });
  if (!time) return '';
  return `At ten times the size, time grows at most ${time}${memory ? `, and memory at most ${memory}` : ''}.`;
}

function formatWhole(figure: number | undefined): string {
  return figure === undefined ? '' : Math.round(figure).toLocaleString('en-US');
}
