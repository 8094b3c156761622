import { type InitOptions, initProject } from '../../operations/init/init-project.js';
import { printResult } from '../io/print.js';
import { runAndReport } from '../run-and-report.js';

export async function runInit(options: InitOptions): Promise<number> {
  const output = await runAndReport({ options: {} }, async (services) => {
    await initProject(options, services);
    return '';
  });
  return printResult(output);
}
