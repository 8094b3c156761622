import { existsSync, lstatSync, statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { PROJECT_FILE } from '../../core/project.js';
import { formatNames } from '../../core/util/format-names.js';
import { FileSelection } from '../../project/file-selection.js';
import { SOPS_CONFIG_NAME, SopsTree } from '../../sops/index.js';
import { isWithin, realPath, slashedRelative } from '../../system/paths.js';
import type { Workspace } from '../../system/workspace.js';
import { requireOneRoot } from '../require-root.js';
import type { OperationServices } from '../services.js';

export interface TreeRequest {
  /** The paths that were named. With none, the whole project is meant. */
  readonly paths: readonly string[];
  /** Whether a key is to be shut out. Then excluded files count too, and nested projects with rules of their own. */
  readonly shutsOut?: boolean;
}

export interface ProjectSopsFiles {
  readonly tree: SopsTree;
  /** The real paths of the places to work on. With none, the whole tree is meant. */
  readonly realPaths: readonly string[];
}

/** Reads the SOPS files of the project, or else of the git work tree. It throws if a wanted one is damaged. */
export async function readSopsTree(request: TreeRequest, services: OperationServices): Promise<ProjectSopsFiles> {
  const { workspace } = services.resolver.stores;
  const projectRoot = requireOneRoot([], workspace);
  const root = findRulesAbove(projectRoot, workspace) ?? projectRoot;
  const named = request.paths.map((path) => requireInside(projectRoot, path));
  const realPaths = named.length === 0 && root !== projectRoot ? [projectRoot] : named;
  const { tree, isWanted } = await surveySopsFiles(root, { ...request, paths: named }, services);

  const isNamed = (path: string): boolean => realPaths.length === 0 || realPaths.some((place) => isWithin(place, path));
  const problems = tree.problems.filter(({ path }) => isWanted(path) && isNamed(path));
  if (problems.length === 0) return { tree, realPaths };
  throw new SecretRefError(
    'invalid-input',
    problems.map(({ path, cause }) => `${fromWorkingDirectory(path)}: ${cause}`).join('\n'),
  );
}

/** Reads the files that the rules at `root` govern, damaged or not. The request's paths are real ones. */
export async function surveySopsFiles(
  root: string,
  { paths, shutsOut }: TreeRequest,
  { resolver, report, model }: OperationServices,
): Promise<Omit<ProjectSopsFiles, 'realPaths'> & { isWanted(path: string): boolean }> {
  const { workspace, context } = resolver.stores;
  const { entries, failures } = await model.list(root);
  // A folder that cannot be read may hold files that would keep their old readers.
  for (const failure of failures) report.addCaught(failure);
  if (failures.length > 0) throw new SecretRefError('failed', 'nothing was changed');
  const gitIgnored = await model.ignoredUnder(root);
  const selection = new FileSelection({ model, exclude: [], gitIgnored, skipsNamedFiles: false, isWholeProject: true });

  const listed = [
    ...entries.filter(({ leadsTo }) => leadsTo === 'file').map((file) => file.realPath),
    ...(shutsOut ? [...gitIgnored].filter((path) => lstatSync(path, { throwIfNoEntry: false })?.isFile()) : []),
  ].filter((path) => workspace.workTreeOf(dirname(path)) === workspace.workTreeOf(root));
  const nestedRoots = listed
    .filter((path) => basename(path) === PROJECT_FILE)
    .map(dirname)
    .filter((folder) => folder !== root && existsSync(join(folder, SOPS_CONFIG_NAME)))
    .filter((folder) => !shutsOut || (paths.length > 0 && !paths.some((path) => isWithin(path, folder))));
  const isNested = (path: string): boolean => nestedRoots.some((folder) => isWithin(folder, path));
  const files = new Set([
    ...listed.filter((path) => !isNested(path)),
    ...paths.filter((path) => statSync(path).isFile()),
  ]);
  const isWanted = (path: string): boolean =>
    paths.includes(path) || !(gitIgnored.has(path) || selection.isExcluded(path));
  const isTaken = (path: string): boolean =>
    isWanted(path) || (shutsOut === true && basename(path) !== SOPS_CONFIG_NAME);
  const taken = [...files].filter((path) => isWithin(root, path) && isTaken(path));
  return { tree: new SopsTree(root, taken, context), isWanted };
}

/** The folder of the `.sops.yaml` that governs a nested project which has none of its own. */
export function findRulesAbove(projectRoot: string, workspace: Workspace): string | undefined {
  const workTree = workspace.workTreeOf(projectRoot);
  for (let folder = projectRoot; workTree !== undefined && isWithin(workTree, folder); folder = dirname(folder)) {
    if (existsSync(join(folder, SOPS_CONFIG_NAME))) return folder;
  }
  return undefined;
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
