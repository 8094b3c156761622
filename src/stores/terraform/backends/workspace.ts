import { lstatSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { SecretRefError } from '../../../core/errors.js';
import { readTextFile } from '../../../system/read-file.js';

export const DEFAULT_WORKSPACE = 'default';

const WORKSPACE_NAME = /^(?!\.\.?$)[\w.~$&+=:@-]{1,200}$/;

/** The workspace that TF_WORKSPACE names, or else the one that `terraform workspace select` noted beside `stateFile`. */
export function findSelectedWorkspace(stateFile: string | undefined): string {
  const name = process.env.TF_WORKSPACE || (stateFile && readEnvironmentFile(stateFile)) || DEFAULT_WORKSPACE;
  if (WORKSPACE_NAME.test(name)) return name;
  throw new SecretRefError('invalid-input', 'TF_WORKSPACE or the `environment` file holds no valid workspace name');
}

function readEnvironmentFile(stateFile: string): string | undefined {
  const path = join(dirname(stateFile), 'environment');
  // Through a link, any file's text could be sent out as part of the state's name.
  if (lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink()) {
    throw new SecretRefError('refused', `${path} is a symbolic link; replace it, or set TF_WORKSPACE`);
  }
  return readTextFile(path)?.trim();
}
