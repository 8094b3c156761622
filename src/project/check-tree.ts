import type { TreeCheck } from '../functions/pipeline/project-view.js';
import { slashedRelative } from '../system/paths.js';
import { listUnmerged } from './git/unmerged.js';
import type { ModelParts } from './survey.js';

/** Reports what is wrong with the input's files and their stores, and shows only in git or in other files. */
export async function checkTree(model: ModelParts, { sources, report }: TreeCheck): Promise<void> {
  const { workspace } = model;
  const folders = new Set(sources.filter(({ realPath }) => realPath !== undefined).map(({ folder }) => folder));
  const workTrees = new Set([...folders].flatMap((folder) => workspace.workTreeOf(folder) ?? []));
  for (const workTree of workTrees) {
    // A file in conflict may look sound and hold only one side, as when git could not start the merge driver.
    for (const path of await listUnmerged(workTree)) {
      const source = { name: slashedRelative(workspace.cwd, path), text: '' };
      const advice = 'run `kubectl secretref merge` first, and resolve by hand only what it leaves';
      report.error('conflict', `git has this file in conflict; ${advice}`, { source });
    }
  }
}
