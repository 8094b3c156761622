import { SecretRefError } from '../../core/errors.js';
import { type ProgramOptions, type ProgramResult, runProgram } from '../../system/run-program.js';

/** A file system monitor is a program that the repository's settings name, and nothing here has need of it. */
const WITHOUT_MONITOR = ['-c', 'core.fsmonitor=false'];

type GitOptions = Omit<ProgramOptions, 'cwd' | 'env'>;

/** Runs git. It returns undefined if git is not installed. */
export function tryGit(
  args: readonly string[],
  cwd: string,
  options: GitOptions = {},
): Promise<ProgramResult | undefined> {
  return runProgram('git', [...WITHOUT_MONITOR, ...args], { ...options, cwd });
}

/** What git prints. Its messages are not shown, since they may quote a file. */
export async function gitOutput(args: readonly string[], cwd: string, options: GitOptions = {}): Promise<Buffer> {
  const result = await tryGit(args, cwd, options);
  if (!result) throw new SecretRefError('failed', 'this needs git; install it on PATH');
  if (result.status === 0) return result.stdout;
  throw new SecretRefError('failed', `\`git ${args.join(' ')}\` failed in ${cwd}; run it yourself to see why`);
}

/** The records of what git prints with `-z`. */
export function splitRecords(output: Buffer): string[] {
  return output.toString().split('\0').filter(Boolean);
}
