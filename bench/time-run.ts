import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const GNU_TIME = '/usr/bin/time';
/** These hold what the last run printed. They lie where a command that reads a whole project does not see them. */
export const OUTPUT_FILE = '../output.yaml';
export const ERRORS_FILE = '../errors.txt';

export interface Run {
  readonly command: string;
  readonly cwd: string;
  readonly env: NodeJS.ProcessEnv;
}

/** Returns the milliseconds from starting the command's shell to its exit. `wrapper` is a program around the shell. */
export async function timeRun({ command, cwd, env }: Run, wrapper: readonly string[] = []): Promise<number> {
  const [program = '', ...args] = [...wrapper, '/bin/sh', '-c', command];
  const errors = join(cwd, ERRORS_FILE);
  const outputs = [openSync(join(cwd, OUTPUT_FILE), 'w'), openSync(errors, 'w')];
  const started = performance.now();
  const [status] = await once(spawn(program, args, { cwd, env, stdio: ['ignore', ...outputs] }), 'exit');
  const elapsed = performance.now() - started;
  outputs.forEach(closeSync);
  if (status !== 0) throw new Error(`"${command}" failed: ${readFileSync(errors, 'utf8').slice(0, 2000)}`);
  return elapsed;
}

/** Like `timeRun`, and also gives the peak resident size of the largest process in MiB, where there is GNU time. */
export async function timeRunWithMemory(run: Run): Promise<{ ms: number; mib?: number }> {
  if (process.platform !== 'linux' || !existsSync(GNU_TIME)) return { ms: await timeRun(run) };
  const report = join(run.cwd, '../memory.txt');
  const ms = await timeRun(run, [GNU_TIME, '-f', '%M', '-o', report]);
  return { ms, mib: Number(readFileSync(report, 'utf8')) / 1024 };
}
