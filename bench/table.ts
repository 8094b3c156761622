import type { Measurement } from './measure.js';
import type { Workload } from './workload.js';

export interface Row extends Measurement {
  readonly workload: Workload;
}

interface Column {
  readonly head: string;
  readonly isText?: boolean;
  cellOf(row: Row): string;
}

/** Prints the rows as Markdown. The first of our programs leads, and the others stand beside it under their labels. */
export function formatTable(rows: readonly Row[], labels: readonly string[]): string {
  const peerNames = [...new Set(rows.flatMap(({ workload }) => workload.peer?.name ?? []))];
  const hasOnePeer = peerNames.length === 1;
  const peerName = hasOnePeer ? peerNames[0] : 'Its';
  const columns: Column[] = [
    { head: 'Workload', isText: true, cellOf: ({ workload }) => `\`${workload.name}\`: ${workload.description}` },
    {
      head: 'Against',
      isText: true,
      cellOf: ({ workload, peer }) => (peer && !hasOnePeer && workload.peer?.name) || '',
    },
    { head: 'ms', cellOf: ({ ours }) => formatWhole(ours[0]?.ms) },
    { head: `${peerName} ms`, cellOf: ({ peer }) => formatWhole(peer?.ms) },
    { head: 'Times as fast', cellOf: (row) => formatRatio(row, 0) },
    ...labels.slice(1).flatMap((label, index): Column[] => [
      { head: `${label} ms`, cellOf: ({ ours }) => formatWhole(ours[index + 1]?.ms) },
      { head: `${label} times`, cellOf: (row) => formatRatio(row, index + 1) },
    ]),
    { head: 'MiB', cellOf: ({ ours }) => formatWhole(ours[0]?.mib) },
    { head: `${peerName} MiB`, cellOf: ({ peer }) => formatWhole(peer?.mib) },
  ];
  const filled = columns.filter(({ cellOf }) => rows.some((row) => cellOf(row) !== ''));
  const lineOf = (cells: readonly string[]): string => `| ${cells.join(' | ')} |`.replace(/ {2}/g, ' ');
  return [
    lineOf(filled.map(({ head }) => head)),
    `|${filled.map(({ isText }) => (isText ? '---|' : '--:|')).join('')}`,
    ...rows.map((row) => lineOf(filled.map(({ cellOf }) => cellOf(row)))),
  ].join('\n');
}

/** A loss is printed in bold. */
function formatRatio({ ours, peer }: Row, program: number): string {
  const ratio = Number(peer?.ms) / Number(ours[program]?.ms);
  if (Number.isNaN(ratio)) return '';
  return ratio < 1 ? `**${ratio.toFixed(2)}**` : ratio.toFixed(ratio < 10 ? 1 : 0);
}

function formatWhole(figure: number | undefined): string {
  return figure === undefined ? '' : Math.round(figure).toLocaleString('en-US');
}
