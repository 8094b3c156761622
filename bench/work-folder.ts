import { execSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { WorkFolder } from './workload.js';

/** Without `gc.auto=0`, git would pack the objects in the background, while a program is timed. */
export const COMMIT_ALL =
  'git add --all && git -c user.name=bench -c user.email=bench@example.com -c gc.auto=0 commit -qm Change';
export const RESTORE_COMMIT = 'git checkout -q . && git clean -qfd';
/** Makes the folder a committed project, with a new age key where sops and vals look for one. */
export const START_PROJECT = `git init -q && kubectl-secretref init && ${COMMIT_ALL}`;

/** Starts a project in which each file that had values has a store. */
export function adopt(folder: WorkFolder): void {
  folder.run(`git init -q && kubectl-secretref init && kubectl-secretref sanitize --in-place && ${COMMIT_ALL}`);
}

/** Makes the folder `path`, in which commands run with the environment `env`. */
export function createWorkFolder(path: string, env: NodeJS.ProcessEnv): WorkFolder {
  mkdirSync(path, { recursive: true });
  return {
    path,
    run: (command) => execSync(command, { cwd: path, env, encoding: 'utf8', maxBuffer: 2 ** 30, stdio: 'pipe' }),
    read: (name) => readFileSync(join(path, name), 'utf8'),
    write(files) {
      for (const [name, content] of Object.entries(files)) {
        mkdirSync(dirname(join(path, name)), { recursive: true });
        writeFileSync(join(path, name), content);
      }
    },
  };
}
