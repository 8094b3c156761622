import { replaceControlCharacters } from '../../core/finding.js';

/** A longer cell, such as an SSH key, would push the other columns out of sight for every row. */
const WIDEST_COLUMN = 100;
const COLUMN_GAP = '   ';

/** Aligns rows as kubectl does. The first row holds the headings. */
export function formatTable(rows: readonly (readonly string[])[]): string {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, { length }] of row.entries()) {
      if (length <= WIDEST_COLUMN) widths[column] = Math.max(widths[column] ?? 0, length);
    }
  }
  const lines = rows.map((row) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join(COLUMN_GAP));
  return lines.map((line) => `${replaceControlCharacters(line.trimEnd())}\n`).join('');
}
