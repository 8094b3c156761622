import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { delimiter, join } from 'node:path';
import { ROOT } from './sandbox.js';

export const TOOLS =
  process.env.SECRETREF_TEST_TOOLS ??
  join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'kubectl-secretref/tools');

/** A real tool's path, from `npm run tools` or PATH. Undefined if it is absent: use it with `skipIf`. */
export function tool(name) {
  const folders = [join(TOOLS, 'bin'), ...(process.env.PATH ?? '').split(delimiter)];
  return folders.map((folder) => join(folder, name)).find((path) => existsSync(path));
}

/** A folder of other projects' files, which are not kept in this repository. Undefined if it is absent. */
export function corpus(name) {
  const path = join(process.env.SECRETREF_TEST_CORPUS ?? join(ROOT, '../shared/corpus'), name);
  return existsSync(path) ? path : undefined;
}
