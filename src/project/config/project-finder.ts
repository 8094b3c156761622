import { join } from 'node:path';
import type { Project, ProjectLookup } from '../../core/project.js';
import { PROJECT_FILE } from '../../core/project.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { slashedRelative } from '../../system/paths.js';
import type { Workspace } from '../../system/workspace.js';
import { readProjectFile } from './project-file.js';

/** Reads the project file that each input belongs to, once. */
export class ProjectFinder implements ProjectLookup {
  private readonly projectsByRoot = new Map<string, Project>();

  constructor(private readonly workspace: Workspace) {}

  projectAt(folder: string | undefined): Project | undefined {
    const root = this.workspace.projectRootOf(folder);
    if (root === undefined) return undefined;
    return getOrCreate(this.projectsByRoot, root, () =>
      readProjectFile(root, slashedRelative(this.workspace.cwd, join(root, PROJECT_FILE))),
    );
  }
}
