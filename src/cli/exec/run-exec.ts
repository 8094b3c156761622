import type { RunOptions } from '../../core/options/run-options.js';
import { inputFoldersOf } from '../../hosts/sources/read-paths.js';
import type { VariablesRequest } from '../../operations/exec/read-variables.js';
import { readVariables } from '../../operations/exec/read-variables.js';
import { runCommand } from '../../system/run-command.js';
import { Workspace } from '../../system/workspace.js';
import { EXIT } from '../exit-codes.js';
import { runAndReport } from '../run-and-report.js';

/** Runs the command with the keys added to our own environment, and resolves to its exit code. */
export async function runExec(
  [program = '', ...args]: readonly string[],
  options: VariablesRequest & RunOptions,
): Promise<number> {
  const { filename, kustomize } = options;
  const folders = kustomize === undefined ? inputFoldersOf([filename ?? '-']) : [kustomize];
  const workspace = new Workspace(process.cwd(), folders);
  const variables = await runAndReport({ options, workspace }, (services) => readVariables(options, services));
  return variables ? runCommand(program, args, { ...process.env, ...Object.fromEntries(variables) }) : EXIT.failed;
}
