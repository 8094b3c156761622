import { type Dirent, readdirSync, statSync } from 'node:fs';
import { sep } from 'node:path';
import { toSafeError } from '../core/errors.js';
import { realPath } from '../system/paths.js';
import type { Workspace } from '../system/workspace.js';

export interface WalkedFile {
  /** The absolute path at which it was met. For a link, that is not where its content lies. */
  readonly path: string;
  readonly realPath: string;
  readonly isGitIgnored: boolean;
}

export interface WalkRules {
  readonly workspace: Workspace;
  readonly gitIgnored: ReadonlySet<string>;
  /** Without it, `node_modules` and what git ignores are left out. */
  readonly takesEverything: boolean;
  onFailure(error: unknown): void;
}

/** A run that was killed while it replaced a file has left this copy beside it. */
const LEFT_BY_KILLED_RUN = /^\..+\.[a-z0-9]{8,}\.tmp$/;

/** The files under a real folder, in name order. A link counts if it leads to a file of the repository. */
export function walkFiles(root: string, rules: WalkRules): WalkedFile[] {
  const files: WalkedFile[] = [];
  const visit = (folder: string, isInIgnored: boolean): void => {
    for (const entry of readEntries(folder, rules)) {
      const { name } = entry;
      const path = folder + sep + name;
      const isGitIgnored = isInIgnored || rules.gitIgnored.has(path);
      if (name === '.git' || LEFT_BY_KILLED_RUN.test(name)) continue;
      if (!rules.takesEverything && (isGitIgnored || name === 'node_modules')) continue;
      if (entry.isDirectory()) visit(path, isGitIgnored);
      else if (entry.isFile()) files.push({ path, realPath: path, isGitIgnored });
      else if (entry.isSymbolicLink() && leadsToOwnFile(path, rules.workspace)) {
        files.push({ path, realPath: realPath(path), isGitIgnored });
      }
    }
  };
  visit(root, false);
  return files;
}

function readEntries(folder: string, { onFailure }: WalkRules): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true }).sort((a, b) => (a.name < b.name ? -1 : 1));
  } catch (error) {
    onFailure(toSafeError(error, `reading ${folder}`));
    return [];
  }
}

function leadsToOwnFile(link: string, workspace: Workspace): boolean {
  try {
    return workspace.contains(realPath(link)) && statSync(link).isFile();
  } catch {
    // The link dangles, or leads in a circle.
    return false;
  }
}
