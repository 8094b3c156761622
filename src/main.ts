import { basename } from 'node:path';
import { FN_COMMAND } from './cli/commands/fn.js';
import { EXIT } from './cli/exit-codes.js';
import { printFindings } from './cli/io/print.js';
import { isLegacyPluginCall, runLegacyPlugin } from './cli/krm/legacy-plugin.js';
import { toSafeError } from './core/errors.js';
import { ClosedPipeError, isTerminal } from './system/standard-streams.js';

/** The other tools whose commands we serve. */
const COMPAT_TOOL_LOADERS = new Map([
  ['vals', async () => (await import('./compat/vals/commands.js')).VALS],
  ['flux-repo', async () => (await import('./compat/flux-repo/commands.js')).FLUX_REPO],
]);

/** Runs the program on this process's arguments, and ends the process. */
export function start(): void {
  // Node leaves symlinks in this path unresolved, in the single executable too.
  const [, calledAs = 'kubectl-secretref', ...args] = process.argv;
  // kubectl asks a program of this name for a plugin's completions.
  if (programName(calledAs).toLowerCase() === 'kubectl_complete-secretref') args.unshift('__complete');
  // Output is written synchronously, so nothing is cut off, and idle connections need not be waited for.
  void main([calledAs, ...args]).then((status) => process.exit(status));
}

/** Runs the program and resolves to its exit code. `argv` starts with the path that it was called by. */
export async function main(argv: readonly string[]): Promise<number> {
  const [calledAs = '', ...args] = argv;
  // SDKs print notices of their own, and nothing that we have not written may reach stderr.
  process.removeAllListeners('warning');
  process.on('uncaughtException', (error) => process.exit(printFailure(error)));
  // SDKs start credential helpers through cmd.exe, which looks in the working directory first unless this is set.
  if (process.platform === 'win32') process.env.NoDefaultCurrentDirectoryInExePath = '1';
  try {
    return await dispatch(calledAs, args);
  } catch (error) {
    return printFailure(error);
  }
}

async function dispatch(calledAs: string, args: readonly string[]): Promise<number> {
  // A single executable finds the name of its link in argv0.
  const linkedTool =
    COMPAT_TOOL_LOADERS.get(programName(calledAs)) ?? COMPAT_TOOL_LOADERS.get(programName(process.argv0));
  const loadTool = linkedTool ?? COMPAT_TOOL_LOADERS.get(args[0] ?? '');
  if (loadTool) {
    const { runCompatTool } = await import('./compat/tool.js');
    const throughLink = linkedTool !== undefined;
    return runCompatTool(await loadTool(), throughLink ? args : args.slice(1), throughLink);
  }
  if (isLegacyPluginCall(args)) return runLegacyPlugin(args);
  // KRM hosts start a function with no arguments.
  if (args.length === 0 && !isTerminal(0)) return FN_COMMAND.run({}, []);
  const { runCommandLine } = await import('./cli/program.js');
  return runCommandLine(args);
}

function programName(path: string): string {
  return basename(path).replace(/\.exe$/i, '');
}

/** Gives the exit code. */
function printFailure(thrown: unknown): number {
  if (thrown instanceof ClosedPipeError) return EXIT.closedPipe;
  const { code, message } = toSafeError(thrown, 'kubectl-secretref');
  printFindings(message.split('\n').map((line) => ({ severity: 'error', message: line })));
  return code === 'usage' ? EXIT.usage : EXIT.failed;
}
