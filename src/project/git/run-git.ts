import type { ChildProcessWithoutNullStreams } from 'node:child_process';
import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { SecretRefError, toSafeError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { shellWord } from '../../core/util/shell-word.js';
import { realPath } from '../../system/paths.js';
import { findProgram, type ProgramOptions, type ProgramResult, runProgram } from '../../system/run-program.js';
import { type Repository, repositoryOf } from './repository.js';

/** A file system monitor is a program that the repository's settings name, and nothing here has need of it. */
const WITHOUT_MONITOR = ['-c', 'core.fsmonitor=false'];

/** A hook inherits these. They hold only in the folder where git started it, or change what a path or patch means. */
const DROPPED_VARIABLES =
  /^GIT_(?:DIR|COMMON_DIR|(?:IMPLICIT_)?WORK_TREE|PREFIX|CONFIG|DIFF_OPTS|\w+_PATHSPECS|TRACE\w*)$/;
/** These name what is about to be committed or received, which counts for one repository and for no other. */
const PENDING_STATE_VARIABLES = /^GIT_(?:INDEX_FILE|OBJECT_DIRECTORY|ALTERNATE_OBJECT_DIRECTORIES|QUARANTINE_PATH)$/;

/** git's messages may quote a file, so they are recognized and never shown. The first match counts. */
const CAUSES: readonly (readonly [RegExp, string])[] = [
  [
    /dubious ownership|unsafe repository/,
    'another user owns it; if you trust them, run `git config --global --add safe.directory WORK_TREE`',
  ],
  [/\.lock': File exists/, 'another git holds its lock; run again when that one has ended'],
  [/No space left|quota exceeded/, 'no space is left on the device'],
  [/Permission denied|Read-only file system/, 'it lacks the permission for a file there'],
  [/bad (?:\w+ )?config|invalid value for/, 'a git setting is invalid; `git status` names it'],
  [/index file|bad signature|index uses/, 'its index is damaged; `git status` says more'],
  [/repo(?:sitory)? (?:version|extension)/, 'the repository needs a newer git'],
  [/must be run in a work tree/, 'the repository is bare'],
  [/promisor remote/, 'this partial clone could not fetch what it lacks'],
  [
    /not a git repository|corrupt|bad object|not a tree|unable to read/,
    'the repository is damaged; `git fsck` says more',
  ],
];

type GitOptions = Omit<ProgramOptions, 'cwd' | 'env'>;

/**
 * Runs git for the repository that `cwd` lies in. It returns undefined if there is none, or git is not installed.
 * An exit status below 128 is an answer, such as "no match". It throws if git fails.
 */
export async function tryGit(
  args: readonly string[],
  cwd: string,
  options: GitOptions = {},
): Promise<ProgramResult | undefined> {
  const env = environmentIn(cwd);
  if (!env) return undefined;
  const result = await runProgram('git', [...WITHOUT_MONITOR, ...args], {
    maxBytes: LIMITS.inputBytes,
    ...options,
    cwd,
    env,
  });
  if (!result || result.status === 0) return result;
  if (result.status !== null && result.status < 126 && !/\b(?:fatal|error):/.test(result.stderr)) return result;
  throw gitFailure(args, cwd, result);
}

/** What git prints. Here it is an error too if there is no git, no repository, or any exit status but 0. */
export async function gitOutput(args: readonly string[], cwd: string, options: GitOptions = {}): Promise<Buffer> {
  const result = await tryGit(args, cwd, options);
  if (result?.status === 0) return result.stdout;
  throw result ? gitFailure(args, cwd, result) : noGitError(cwd);
}

/** Starts a git that goes on until its stdin is closed. `onEnd` gets the error for any request that it has left open. */
export async function startGit(
  args: readonly string[],
  cwd: string,
  onEnd: (error: SecretRefError) => void,
): Promise<ChildProcessWithoutNullStreams> {
  const [program, env] = [findProgram('git'), environmentIn(cwd)];
  if (program === undefined || !env) throw noGitError(cwd);
  const { spawn } = await import('node:child_process');
  const git = spawn(program, [...WITHOUT_MONITOR, ...args], { cwd, env });
  let stderr = '';
  git.stderr.on('data', (chunk: Buffer) => {
    stderr = (stderr + chunk.toString()).slice(-4096);
  });
  git.stdin.on('error', () => {});
  git.on('error', (error) => onEnd(toSafeError(error, 'running git')));
  git.on('close', (status) => onEnd(gitFailure(args, cwd, { status, stderr })));
  return git;
}

function noGitError(cwd: string): SecretRefError {
  const isRepository = repositoryOf(resolve(cwd))?.gitDir !== undefined;
  return new SecretRefError(
    'failed',
    isRepository ? 'this needs git; install it on PATH' : `this needs git, and ${cwd} is in no git repository`,
  );
}

/** It is undefined where there is no repository. */
function environmentIn(cwd: string): NodeJS.ProcessEnv | undefined {
  const repository = repositoryOf(resolve(cwd));
  // With GIT_DIR, a work tree needs no `.git`.
  if (repository ? repository.gitDir === undefined : !process.env.GIT_DIR) return undefined;
  return {
    ...(repository ? environmentFor(repository) : process.env),
    LC_ALL: 'C',
    // git would write each commit by itself, and a few hundred such writes fill a pipe.
    GIT_FLUSH: '0',
    // What `git replace` hides here is still pushed, and every other clone sees it.
    GIT_NO_REPLACE_OBJECTS: '1',
  };
}

/** The records of what git prints with `-z`. There are none without a repository or without git. */
export async function listRecords(args: readonly string[], cwd: string): Promise<string[]> {
  const result = await tryGit(args, cwd);
  if (result && result.status !== 0) throw gitFailure(args, cwd, result);
  return result ? splitRecords(result.stdout) : [];
}

/** The records of what git prints with `-z`. */
export function splitRecords(output: Buffer): string[] {
  return output.toString().split('\0').filter(Boolean);
}

/** Makes git find the repository by itself, so that it also checks who owns it. */
function environmentFor(repository: Repository): NodeJS.ProcessEnv {
  const isCallers = callersGitDir(repository) === repository.gitDir;
  const kept = Object.entries(process.env).filter(
    ([name]) => !DROPPED_VARIABLES.test(name) && (isCallers || !PENDING_STATE_VARIABLES.test(name)),
  );
  return {
    ...Object.fromEntries(kept),
    GIT_CEILING_DIRECTORIES: dirname(repository.workTree),
    GIT_DISCOVERY_ACROSS_FILESYSTEM: 'true',
  };
}

/** The repository that the inherited variables are about. git takes a relative index from the top of the work tree. */
function callersGitDir({ workTree }: Repository): string | undefined {
  const { GIT_INDEX_FILE: index, GIT_DIR: gitDir } = process.env;
  const indexFolder = index && dirname(resolve(workTree, index));
  if (indexFolder && existsSync(join(indexFolder, 'HEAD'))) return realPath(indexFolder);
  return gitDir ? realPath(resolve(gitDir)) : repositoryOf(process.cwd())?.gitDir;
}

function gitFailure(
  args: readonly string[],
  cwd: string,
  { status, stderr }: Omit<ProgramResult, 'stdout'>,
): SecretRefError {
  const workTree = repositoryOf(resolve(cwd))?.workTree ?? cwd;
  const known = CAUSES.find(([pattern]) => pattern.test(stderr))?.[1].replace('WORK_TREE', () => shellWord(workTree));
  const ending = status === null ? 'was killed' : `ended with status ${status}`;
  const cause = known ?? `\`git ${args[0]}\` ${ending}; \`git status\` may say why`;
  return new SecretRefError('failed', `git failed in ${workTree}: ${cause}`);
}
