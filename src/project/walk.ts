import { type Dirent, readdirSync, statSync } from 'node:fs';
import { toSafeError } from '../core/errors.js';
import { pathIn, realPath } from '../system/paths.js';

/** A file or a link that a walk has met. */
export interface TreeEntry {
  /** The absolute path at which it was met. */
  readonly path: string;
  /** Where its content lies. It differs from `path` only for a link. */
  readonly realPath: string;
  /** A link may also lead to a folder, which is not entered, or to nothing. */
  readonly leadsTo: 'file' | 'folder' | 'nothing';
}

export interface WalkRules {
  /** It is asked for each folder below the first, with its real path. */
  entersFolder(folder: string, name: string): boolean;
  /** Gets the error for a folder that cannot be listed. The walk goes on. */
  onFailure?(error: unknown): void;
}

/** The files and links under a real folder, in name order. `.git` is never entered. */
export function walkTree(root: string, rules: WalkRules): TreeEntry[] {
  const found: TreeEntry[] = [];
  const visit = (folder: string): void => {
    for (const entry of readSorted(folder, rules)) {
      const path = pathIn(folder, entry.name);
      if (entry.name === '.git') continue;
      if (entry.isFile()) found.push({ path, realPath: path, leadsTo: 'file' });
      else if (entry.isSymbolicLink()) found.push({ path, realPath: realPath(path), leadsTo: kindOfTarget(path) });
      else if (entry.isDirectory() && rules.entersFolder(path, entry.name)) visit(path);
    }
  };
  visit(root);
  return found;
}

function readSorted(folder: string, { onFailure }: WalkRules): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true }).sort((a, b) => (a.name < b.name ? -1 : 1));
  } catch (error) {
    onFailure?.(toSafeError(error, `reading ${folder}`));
    return [];
  }
}

function kindOfTarget(link: string): TreeEntry['leadsTo'] {
  try {
    const stats = statSync(link);
    if (stats.isFile()) return 'file';
    return stats.isDirectory() ? 'folder' : 'nothing';
  } catch {
    // The link dangles, or leads in a circle.
    return 'nothing';
  }
}

/** The files and links of a tree. */
export interface TreeListing {
  readonly entries: readonly TreeEntry[];
  /** The errors of the folders that could not be listed. */
  readonly failures: readonly unknown[];
}
