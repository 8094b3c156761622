import { spawn } from 'node:child_process';
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative, resolve } from 'node:path';
import { onTestFinished } from 'vitest';

export const ROOT = resolve(import.meta.dirname, '../..');
export const PROGRAM = join(ROOT, 'dist/kubectl-secretref.js');
/** Nothing listens on the discard port, so a client that a test forgot to point somewhere fails on loopback. */
export const NOWHERE = 'http://127.0.0.1:9';

/** An environment that shares nothing with the user's and gives no SDK a reason to leave the machine. */
export function isolatedEnv(home, path = process.env.PATH) {
  return {
    PATH: path,
    HOME: home,
    TMPDIR: join(home, 'tmp'),
    KUBECONFIG: join(home, 'kubeconfig'),
    AWS_ACCESS_KEY_ID: 'testing',
    AWS_SECRET_ACCESS_KEY: 'testing',
    AWS_REGION: 'us-east-1',
    AWS_ENDPOINT_URL: NOWHERE,
    AWS_EC2_METADATA_DISABLED: 'true',
    METADATA_SERVER_DETECTION: 'none',
    AZKV_AUTH: 'cli',
    VAULT_ADDR: NOWHERE,
    SOPS_DISABLE_VERSION_CHECK: 'true',
    GIT_AUTHOR_NAME: 'test',
    GIT_AUTHOR_EMAIL: 'test@example.com',
    GIT_COMMITTER_NAME: 'test',
    GIT_COMMITTER_EMAIL: 'test@example.com',
  };
}

/**
 * A git work tree, a HOME and a PATH with the built program on it, all removed after the test.
 * `env` may be changed afterwards; a variable set to undefined is left out.
 */
export function sandbox({ files = {}, env = {}, git = true } = {}) {
  const base = realpathSync(mkdtempSync(join(tmpdir(), 'secretref-')));
  onTestFinished(() => rmSync(base, { recursive: true, force: true }));
  const [dir, home, bin] = ['work', 'home', 'bin'].map((name) => join(base, name));
  for (const folder of [dir, join(home, 'tmp'), bin]) mkdirSync(folder, { recursive: true });
  if (git) mkdirSync(join(dir, '.git'));
  symlinkSync(PROGRAM, join(bin, 'kubectl-secretref'));
  symlinkSync(process.execPath, join(bin, 'node'));

  const box = {
    base,
    dir,
    home,
    bin,
    env: { ...isolatedEnv(home, `${bin}:${process.env.PATH}`), ...env },
    path: (name) => resolve(dir, name),
    read: (name) => readFileSync(box.path(name), 'utf8'),
    bytes: (name) => readFileSync(box.path(name)),
    write(name, content, mode = undefined) {
      mkdirSync(dirname(box.path(name)), { recursive: true });
      writeFileSync(box.path(name), content, { mode });
    },
    /** Every file under a folder, as name to text. */
    tree: (folder = '.') => readTree(box.path(folder)),
    /** Puts a program on the sandbox's PATH. */
    link: (name, target) => symlinkSync(target, join(bin, name)),
    /** Starts any program; `done` resolves to `{ status, signal, stdout, stderr, bytes }`. */
    start: (program, args, { input = '', env = {}, cwd = '.' } = {}) =>
      start(program, args, input, { env: { ...box.env, ...env }, cwd: box.path(cwd) }),
    exec: (program, args, options = {}) => box.start(program, args, options).done,
    /** Runs the built program. */
    run: (args, options = {}) => box.exec(process.execPath, [PROGRAM, ...args], options),
    /** Runs the built program and fails the test unless it exits with 0. */
    ok: async (args, options = {}) => succeeded(await box.run(args, options)),
  };
  for (const [name, content] of Object.entries(files)) box.write(name, content);
  return box;
}

export function succeeded(result) {
  if (result.status !== 0) throw new Error(`exit ${result.status ?? result.signal}:\n${result.stderr}`);
  return result;
}

function start(program, args, input, options) {
  const child = spawn(program, args, options);
  const [out, err] = [[], []];
  child.stdout.on('data', (chunk) => out.push(chunk));
  child.stderr.on('data', (chunk) => err.push(chunk));
  child.stdin.on('error', () => {}).end(input);
  const done = new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (status, signal) => {
      const bytes = Buffer.concat(out);
      resolve({ status, signal, bytes, stdout: bytes.toString(), stderr: Buffer.concat(err).toString() });
    });
  });
  return { child, done };
}

export function readTree(folder) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const paths = files.map((entry) => join(entry.parentPath, entry.name)).sort();
  return Object.fromEntries(paths.map((path) => [relative(folder, path), readFileSync(path, 'utf8')]));
}
