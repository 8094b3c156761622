import { relative } from 'node:path';
import { SecretRefError } from '../core/errors.js';
import type { Report } from '../core/report.js';
import type { FunctionBehaviour } from '../functions/definition.js';
import { ProjectFinder } from '../project/config/project-finder.js';
import { tuneOptimizerForManifests, tuneOptimizerForTree } from '../system/optimizer.js';
import { isTerminal } from '../system/standard-streams.js';
import { Workspace } from '../system/workspace.js';
import type { InputRequest, PreparedInput } from './prepare-input.js';
import { prepareInput } from './prepare-input.js';
import { FileSelection } from './sources/file-selection.js';
import { withoutEnvFiles } from './sources/generator-files.js';
import type { HelmfileRequest } from './sources/helmfile.js';
import type { Input } from './sources/input.js';
import { inputFoldersOf, readInputBytes, readPathsOfAnyKind } from './sources/read-paths.js';

/** Where a command reads, and whether it writes files. The names are those of the flags. */
export interface InputOutput {
  readonly filename: readonly string[];
  readonly recursive?: boolean;
  readonly exclude?: readonly string[];
  readonly kustomize?: string;
  readonly helmfile?: string;
  readonly allowHelmfileVals?: boolean;
  /** The flags after `--`, for the program that makes the input. */
  readonly builderArgs?: readonly string[];
  readonly inPlace?: boolean;
  readonly outputDir?: string;
}

/** The input, with the workspace that its files were found in. */
export interface OpenedInput extends PreparedInput {
  readonly workspace: Workspace;
}

/** Reads the source that the flags name. In a project, a command that deploys nothing needs no source to be named. */
export async function readInput(
  io: InputOutput,
  behaviour: FunctionBehaviour,
  deploys: boolean,
  report: Report,
): Promise<OpenedInput> {
  const built = await runBuilder(io, behaviour, report);
  if (!built) return readFiles(io, behaviour, deploys, report);
  const workspace = new Workspace(process.cwd(), built.folders);
  return { ...(await prepareInput(built, behaviour, { workspace }, report)), workspace };
}

async function runBuilder(io: InputOutput, behaviour: FunctionBehaviour, report: Report): Promise<Input | undefined> {
  const { kustomize, helmfile, builderArgs = [] } = io;
  if (kustomize !== undefined) {
    const { buildKustomization } = await import('./sources/kustomize.js');
    return buildKustomization(kustomize, builderArgs, report);
  }
  if (helmfile === undefined) return undefined;
  const { templateHelmfile } = await import('./sources/helmfile.js');
  return templateHelmfile({ path: helmfile, args: builderArgs, onVals: onHelmfileVals(io, behaviour) }, report);
}

/** Values that helmfile fetched must not reach output that people take to be fit for git. */
function onHelmfileVals(io: InputOutput, { isOutputForGit }: FunctionBehaviour): HelmfileRequest['onVals'] {
  if (io.allowHelmfileVals) return 'accept';
  return isOutputForGit ? 'refuse' : 'warn';
}

async function readFiles(
  io: InputOutput,
  behaviour: FunctionBehaviour,
  deploys: boolean,
  report: Report,
): Promise<OpenedInput> {
  const { paths, stdin, isWholeProject = false } = await choosePaths(io, deploys);
  if (isWholeProject) await tuneOptimizerForTree();
  const folders = inputFoldersOf(paths);
  const workspace = new Workspace(process.cwd(), folders);
  const projects = new ProjectFinder(workspace);
  // This also finds a broken project file before anything else is read.
  const projectRoots = new Set(folders.flatMap((folder) => projects.projectAt(folder)?.root ?? []));
  const selection = new FileSelection({
    workspace,
    projects,
    exclude: io.exclude ?? [],
    gitIgnored: behaviour.kustomizations ? await gitIgnoredIn(projectRoots, workspace) : new Set(),
    skipsNamedFiles: !deploys,
    isWholeProject,
  });

  const input = readPathsOfAnyKind(paths, report, { recursive: io.recursive, except: io.outputDir, selection, stdin });
  await tuneOptimizerForManifests(input.sources.map(({ text }) => text));
  if (deploys) warnOfEmptyFiles(input, report);
  const readsOnlyManifests = deploys && !behaviour.kustomizations;
  const readable = readsOnlyManifests ? withoutEnvFiles(input, report) : input;
  const request = { workspace, projects, selection, sink: sinkOf(io) };
  return { ...(await prepareInput(readable, behaviour, request, report)), workspace };
}

interface ChosenPaths {
  readonly paths: readonly string[];
  /** What had to be read from stdin to choose. */
  readonly stdin?: Buffer;
  readonly isWholeProject?: boolean;
}

async function choosePaths({ filename, inPlace }: InputOutput, deploys: boolean): Promise<ChosenPaths> {
  if (filename.length > 0) return { paths: filename };
  // Deploying a whole project would mix its environments.
  const project = deploys ? undefined : findWholeProject();
  if (inPlace) {
    if (project) return project;
    throw new SecretRefError(
      'usage',
      '--in-place needs files or directories, given with -f; or run init, which makes this tree a project',
    );
  }
  if (await isTerminal(0)) {
    if (project) return project;
    throw new SecretRefError('usage', 'no input: name it with -f, -k or --helmfile, or pipe it in');
  }
  if (!project) return { paths: ['-'] };
  const stdin = readInputBytes('-');
  return stdin.length > 0 ? { paths: ['-'], stdin } : project;
}

/** The project that the working directory lies in, as input. */
function findWholeProject(): ChosenPaths | undefined {
  const workspace = new Workspace(process.cwd());
  const root = workspace.projectRootOf();
  if (root === undefined) return undefined;
  return { paths: [relative(workspace.cwd, root) || '.'], isWholeProject: true };
}

async function gitIgnoredIn(projectRoots: ReadonlySet<string>, workspace: Workspace): Promise<Set<string>> {
  const inGit = [...projectRoots].filter((root) => workspace.workTreeOf(root) !== undefined);
  if (inGit.length === 0) return new Set();
  const { listGitIgnored } = await import('../project/git/ignored.js');
  const lists = await Promise.all(inGit.map(listGitIgnored));
  return new Set(lists.flatMap((paths) => [...paths]));
}

function warnOfEmptyFiles({ sources }: Input, report: Report): void {
  for (const source of sources.filter(({ path, text, foundInDirectory }) => path && !foundInDirectory && text === '')) {
    report.warn(
      'invalid-input',
      'the input is empty; if the output goes to this same file, the shell has emptied it: restore it, and use --in-place',
      { source },
    );
  }
}

function sinkOf({ inPlace, outputDir }: InputOutput): InputRequest['sink'] {
  if (inPlace) return 'in-place';
  return outputDir === undefined ? undefined : 'directory';
}
