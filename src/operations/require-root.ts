import { existsSync } from 'node:fs';
import { SecretRefError } from '../core/errors.js';
import type { Workspace } from '../system/workspace.js';

/** The root of the one project or git work tree that the folders lie in. With no folders, that of the working directory. */
export function requireOneRoot(folders: readonly string[], workspace: Workspace): string {
  const [first] = folders;
  if (!workspace.hasRoot(first)) {
    throw new SecretRefError(
      'failed',
      'this is no project and no git work tree; run `kubectl secretref init` at its root',
    );
  }
  const root = workspace.rootOf(first);
  if (folders.every((folder) => workspace.rootOf(folder) === root)) return root;
  throw new SecretRefError('usage', 'the paths lie in different projects; run the command for each in turn');
}

/** The real path of a file or folder that the user named. */
export function requireExistingPath(path: string, workspace: Workspace): string {
  if (existsSync(path)) return workspace.resolveBeside(path);
  throw new SecretRefError('not-found', `there is no file or folder ${path}`);
}
