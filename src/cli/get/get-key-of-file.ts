import { dirname } from 'node:path';
import type { RunOptions } from '../../core/options/run-options.js';
import { runStages } from '../../functions/pipeline/run-stages.js';
import type { KeySelector } from '../../operations/sites/find-key.js';
import { createGetStage } from '../../operations/sites/get-key.js';
import { readKeyFile } from '../../operations/sites/read-key-file.js';
import { Workspace } from '../../system/workspace.js';
import { printResult } from '../io/print.js';
import { runAndReport } from '../run-and-report.js';

/** Prints the bytes that one key of a file has once it is deployed. */
export async function getKeyOfFile(selector: KeySelector, options: RunOptions): Promise<number> {
  const workspace = new Workspace(process.cwd(), [dirname(selector.file)]);
  const output = await runAndReport({ options, workspace }, async (services) => {
    const { input, ...aroundInput } = await readKeyFile(selector, services.report, services.model);
    let found: string | Uint8Array | undefined;
    const stage = createGetStage(selector, (value) => {
      found = value;
    });
    await runStages(stage, input.sources, { ...services, ...aroundInput });
    return found;
  });
  return printResult(output);
}
