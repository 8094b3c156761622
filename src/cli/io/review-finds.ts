import { dirname, join } from 'node:path';
import { PROJECT_FILE, pathBelow } from '../../core/project.js';
import type { Report } from '../../core/report.js';
import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { STREAM_PATH } from '../../functions/pipeline/finds.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { addPublicKeys } from '../../project/add-public.js';
import type { ProjectModel } from '../../project/model.js';
import { slashedRelative } from '../../system/paths.js';
import { askYesOrNo, isAtTerminal } from './confirm.js';

/** The questions of `sanitize --found`, and what becomes of their answers. */
export interface FindsReview {
  readonly askAbout: NonNullable<StageServices['askAbout']>;
  /** Writes each no into its project file. It is for a run that has succeeded. */
  save(report: Report): Promise<void>;
}

/** It is undefined where nobody could answer. */
export function openFindsReview(model: ProjectModel): FindsReview | undefined {
  if (!isAtTerminal()) return undefined;
  const declined = new Map<string, Map<string, string[]>>();
  return {
    async askAbout({ question, file, key }) {
      if (await askYesOrNo(question)) return true;
      const { root } = model.projectAt(file && dirname(file));
      const keysByPath = getOrCreate(declined, root, () => new Map<string, string[]>());
      getOrCreate(keysByPath, (file && pathBelow(root, file)) ?? STREAM_PATH, () => []).push(key);
      return false;
    },
    async save(report) {
      for (const [root, keysByPath] of declined) {
        await addPublicKeys(root, keysByPath);
        const name = slashedRelative(model.workspace.cwd, join(root, PROJECT_FILE));
        report.info(`named as public in ${name}: ${formatNames([...keysByPath.values()].flat())}`);
      }
    },
  };
}
