import { dirname } from 'node:path';
import { getOrCreate } from '../core/util/get-or-create.js';
import { isAtOrUnder, slashedRelative } from '../system/paths.js';
import { chartOfTemplate, isChartFolder } from './chart-files.js';
import { compileGlobs } from './config/globs.js';
import type { ProjectModel } from './model.js';

export interface SelectionSettings {
  readonly model: ProjectModel;
  /** The globs of `--exclude`. */
  readonly exclude: readonly string[];
  /** The files and folders that git ignores. It is empty where that does not count. */
  readonly gitIgnored: ReadonlySet<string>;
  /**
   * A file that is named is left out too if it is excluded, since pre-commit names whatever is staged. That must not
   * happen where the output is deployed, because what is missing from it gets pruned.
   */
  readonly skipsNamedFiles: boolean;
  /** The result goes to stdout or to a directory, which may be committed whatever git thinks of the input. */
  readonly isCopied?: boolean;
  /** Git decides which folders count, so a dot-folder does and an ignored one does not. */
  readonly followsGit?: boolean;
  /** No input was named, and the project stands for it. */
  readonly isWholeProject: boolean;
}

/** Decides which files of a tree are manifests of ours. It takes real paths. */
export class FileSelection {
  /** The files and folders of the input that were left out, by the reason. */
  readonly skipped = { excluded: new Set<string>(), ignored: new Set<string>() };
  private readonly matchesFlag: (path: string) => boolean;
  private readonly excludedFolders = new Map<string, boolean>();
  private readonly chartFolders = new Map<string, boolean>();

  constructor(readonly settings: SelectionSettings) {
    this.matchesFlag = compileGlobs(settings.exclude);
  }

  /** Whether a glob matches the file or folder itself, whose parent is `folder`. */
  matchesExclude(path: string, folder: string): boolean {
    const { model, exclude } = this.settings;
    const { workspace } = model;
    const project = model.projectAt(folder);
    const fromRoot = slashedRelative(project.root, path);
    if (project.isExcluded(fromRoot)) return true;
    // A glob that was typed may also start from the working directory.
    return exclude.length > 0 && (this.matchesFlag(fromRoot) || this.matchesFlag(slashedRelative(workspace.cwd, path)));
  }

  /** Whether a glob matches the file, or a folder between it and the root. */
  isExcluded(path: string): boolean {
    const folder = dirname(path);
    if (this.matchesExclude(path, folder)) return true;
    const { workspace } = this.settings.model;
    if (folder === dirname(folder) || folder === workspace.rootOf(folder)) return false;
    return getOrCreate(this.excludedFolders, folder, () => this.isExcluded(folder));
  }

  /** Whether the file is left alone, since nothing of it gets into git. */
  isGitIgnored(path: string): boolean {
    return !this.settings.isCopied && isAtOrUnder(this.settings.gitIgnored, path);
  }

  /** Whether the file's result may get into git although its folder never does. */
  leavesIgnoredFolder(path: string): boolean {
    return this.settings.isCopied === true && isAtOrUnder(this.settings.gitIgnored, dirname(path));
  }

  /** The folder of the helm chart whose `templates` folder the file lies in. */
  chartOfTemplate(path: string): string | undefined {
    return chartOfTemplate(path, (folder) => this.isChart(folder));
  }

  isChart(folder: string): boolean {
    return getOrCreate(this.chartFolders, folder, () => isChartFolder(folder));
  }
}
