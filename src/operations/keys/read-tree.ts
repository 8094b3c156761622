import { existsSync, statSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { PROJECT_FILE } from '../../core/project.js';
import { formatNames } from '../../core/util/format-names.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { listDirectory } from '../../hosts/sources/directory.js';
import { FileSelection } from '../../hosts/sources/file-selection.js';
import { ProjectFinder } from '../../project/config/project-finder.js';
import { listGitIgnored } from '../../project/git/ignored.js';
import { SopsTree } from '../../sops/index.js';
import { isWithin, realPath, slashedRelative } from '../../system/paths.js';
import { requireOneRoot } from '../require-root.js';

export interface TreeRequest {
  /** The paths that were named. With none, the whole project is meant. */
  readonly paths: readonly string[];
  /** Whether the files that the project excludes count too, as they must when a key is shut out. */
  readonly takesExcluded?: boolean;
}

/** Reads the SOPS files of the project, or else of the git work tree. It throws if a wanted one is damaged. */
export async function readSopsTree(
  { paths, takesExcluded }: TreeRequest,
  { resolver, report }: StageServices,
): Promise<{ readonly tree: SopsTree; readonly realPaths: readonly string[] }> {
  const { workspace, context } = resolver.stores;
  const root = requireOneRoot([], workspace);
  const realPaths = paths.map((path) => requireInside(root, path));
  const gitIgnored = await listGitIgnored(root);
  const projects = new ProjectFinder(workspace);
  const selection = new FileSelection({
    workspace,
    projects,
    exclude: [],
    gitIgnored,
    skipsNamedFiles: false,
    isWholeProject: true,
  });

  const isOwnRoot = (folder: string): boolean => ['.git', PROJECT_FILE].some((name) => existsSync(join(folder, name)));
  const entersFolder = (folder: string): boolean => !gitIgnored.has(folder) && !isOwnRoot(folder);
  const listed = listDirectory(root, { workspace, entersFolder }, report).map((file) => file.realPath);
  const files = [...new Set([...listed, ...realPaths.filter((path) => statSync(path).isFile())])];
  const isWanted = (path: string): boolean =>
    realPaths.includes(path) || !(gitIgnored.has(path) || selection.isExcluded(path));
  const isTaken = (path: string): boolean =>
    isWanted(path) || (takesExcluded === true && basename(path) !== '.sops.yaml');
  const tree = new SopsTree(
    root,
    files.filter((path) => isWithin(root, path) && isTaken(path)),
    context,
  );

  const isNamed = (path: string): boolean => realPaths.length === 0 || realPaths.some((place) => isWithin(place, path));
  const problems = tree.problems.filter(({ path }) => isWanted(path) && isNamed(path));
  if (problems.length === 0) return { tree, realPaths };
  throw new SecretRefError(
    'invalid-input',
    problems.map(({ path, cause }) => `${fromWorkingDirectory(path)}: ${cause}`).join('\n'),
  );
}

function requireInside(root: string, path: string): string {
  const real = realPath(resolve(path));
  if (!existsSync(real)) throw new SecretRefError('not-found', `there is no file or folder ${path}`);
  if (!isWithin(root, real)) throw new SecretRefError('usage', `${path} is outside ${root}; run the command there`);
  return real;
}

export function fromWorkingDirectory(path: string): string {
  return slashedRelative(process.cwd(), path);
}

export function describeFiles(paths: readonly string[]): string {
  return formatNames(paths.map(fromWorkingDirectory));
}
