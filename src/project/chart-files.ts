import { existsSync } from 'node:fs';
import { join, sep } from 'node:path';

/** The file that makes a folder a helm chart. */
export const CHART_FILE = 'Chart.yaml';

export function isChartFolder(folder: string): boolean {
  return existsSync(join(folder, CHART_FILE));
}

/** The folder of the chart whose `templates` folder the file lies in. A caller with many files may give an `isChart` that remembers. */
export function chartOfTemplate(path: string, isChart = isChartFolder): string | undefined {
  const templates = `${sep}templates${sep}`;
  for (let end = path.indexOf(templates); end !== -1; end = path.indexOf(templates, end + 1)) {
    if (isChart(path.slice(0, end))) return path.slice(0, end);
  }
  return undefined;
}
