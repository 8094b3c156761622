import { accessSync, constants, statSync } from 'node:fs';
import { delimiter, isAbsolute, join } from 'node:path';
import { SecretRefError, systemErrorCode, toSafeError } from '../core/errors.js';
import { formatSize, LIMITS } from '../core/limits.js';
import { eraseStatus } from './standard-streams.js';

export interface ProgramOptions {
  /** What the program gets on stdin. Values reach it this way or through `env`, never as arguments. */
  readonly input?: string | Uint8Array;
  readonly env?: NodeJS.ProcessEnv;
  readonly cwd?: string;
  readonly signal?: AbortSignal;
  /** How much the program may print before it is killed. */
  readonly maxBytes?: number;
}

export interface ProgramResult {
  /** The exit code, or null if a signal ended the program. */
  readonly status: number | null;
  readonly stdout: Buffer;
  /** The end of what it wrote to stderr. This may quote values, so it can be searched but must not be shown. */
  readonly stderr: string;
}

const KEPT_STDERR_LENGTH = 64 * 1024;
const LONGEST_STALL_MS = 4;

let lastTurnAt = 0;

/** Runs a program without a shell. Returns undefined if there is no such program. */
export async function runProgram(
  program: string,
  args: readonly string[],
  { input, maxBytes = LIMITS.valueBytes, ...options }: ProgramOptions = {},
): Promise<ProgramResult | undefined> {
  const path = findProgram(program);
  if (path === undefined) return undefined;
  // The program may ask for something at the terminal.
  eraseStatus();
  const { spawn } = await import('node:child_process');
  try {
    return await new Promise<ProgramResult>((resolve, reject) => {
      const child = spawn(path, args, { ...options, argv0: program, killSignal: 'SIGKILL' });
      const stdoutChunks: Buffer[] = [];
      let stdoutSize = 0;
      let stderr = '';
      const killAndReject = (error: Error): void => {
        child.kill('SIGKILL');
        // A grandchild may hold the pipes open.
        child.stdout.destroy();
        child.stderr.destroy();
        reject(error);
      };
      child.stdout.on('data', (chunk: Buffer) => {
        stdoutChunks.push(chunk);
        stdoutSize += chunk.length;
        if (stdoutSize <= maxBytes) return;
        killAndReject(new SecretRefError('too-large', `${program} printed more than ${formatSize(maxBytes)}`));
      });
      child.stderr.on('data', (chunk: Buffer) => {
        stderr = (stderr + chunk.toString()).slice(-KEPT_STDERR_LENGTH);
      });
      child.on('error', killAndReject);
      child.on('close', (status) => resolve({ status, stdout: Buffer.concat(stdoutChunks), stderr }));
      // A child may exit without reading its input.
      child.stdin.on('error', () => {}).end(input);
    });
  } catch (error) {
    if (systemErrorCode(error) === 'ENOENT') return undefined;
    throw toSafeError(error, `running ${program}`);
  }
}

/** A child stops once its pipe is full, and only the event loop empties that. Long work beside a child calls this. */
export async function letChildrenGoOn(): Promise<void> {
  if (Date.now() - lastTurnAt < LONGEST_STALL_MS) return;
  await new Promise(setImmediate);
  lastTurnAt = Date.now();
}

/**
 * The file that a program's name stands for. A name with a slash is a path already. Any other is sought only in the
 * absolute folders of our own PATH. Left to itself, Windows would try the working directory first, and other systems
 * do so for an empty or relative entry, so a repository could bring its own `git`.
 */
export function findProgram(program: string): string | undefined {
  if (/[\\/]/.test(program)) return program;
  const isWindows = process.platform === 'win32';
  const endings = isWindows && !/\.(?:com|exe)$/i.test(program) ? ['.com', '.exe'] : [''];
  const entries = (process.env.PATH ?? '/usr/bin:/bin').split(delimiter);
  const folders = entries.map((entry) => (isWindows ? entry.replaceAll('"', '') : entry)).filter(isAbsolute);
  return folders.flatMap((folder) => endings.map((ending) => join(folder, program + ending))).find(isExecutable);
}

function isExecutable(path: string): boolean {
  try {
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
