import { spawn } from 'node:child_process';
import { constants as system } from 'node:os';
import { SecretRefError, toSafeError } from '../core/errors.js';
import { findProgram } from './run-program.js';
import { isTerminal } from './standard-streams.js';

const PASSED_ON = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2'] as const;
/** A terminal sends these to the command too, and many programs take a second one as an order to stop uncleanly. */
const FROM_KEYBOARD: readonly string[] = ['SIGINT', 'SIGQUIT'];
const KILLED_BY_SIGNAL = 128;

/** Runs the command on our streams, or with `input` as its stdin, and gives its exit code as a shell would. */
export async function runCommand(
  program: string,
  args: readonly string[],
  env: NodeJS.ProcessEnv,
  input?: string,
): Promise<number> {
  const path = findProgram(program);
  if (path === undefined) throw new SecretRefError('failed', `there is no program "${program}" on PATH`);
  const atTerminal = [0, 1, 2].some(isTerminal);
  try {
    return await new Promise<number>((resolve, reject) => {
      for (const signal of PASSED_ON.filter((name) => name in system.signals))
        process.on(signal, () => (atTerminal && FROM_KEYBOARD.includes(signal)) || child.kill(signal));
      const stdin = input === undefined ? 'inherit' : 'pipe';
      const child = spawn(path, args, { argv0: program, env, stdio: [stdin, 'inherit', 'inherit'] });
      child.on('error', reject);
      child.on('exit', (status, signal) => resolve(signal ? KILLED_BY_SIGNAL + system.signals[signal] : (status ?? 1)));
      // The command need not read its input.
      child.stdin?.on('error', () => {}).end(input);
    });
  } catch (error) {
    throw toSafeError(error, `running ${program}`);
  }
}
