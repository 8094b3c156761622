import { fstatSync, statSync } from 'node:fs';
import { dirname, relative, sep } from 'node:path';
import { SecretRefError } from '../core/errors.js';
import type { Report } from '../core/report.js';
import type { FunctionBehaviour } from '../functions/definition.js';
import { isEnvFileName } from '../manifest/embedded/env-file.js';
import { isYamlOrJson } from '../manifest/file-names.js';
import { mayDefineSecret } from '../manifest/parse-filters.js';
import { readResourcesAhead } from '../manifest/read.js';
import { rawDocumentsOf } from '../manifest/split/raw-document.js';
import { FileSelection } from '../project/file-selection.js';
import type { Input, InputSource } from '../project/input.js';
import { STDIN, toFileSource } from '../project/input.js';
import { ProjectModel } from '../project/model.js';
import { isAtOrUnder } from '../system/paths.js';
import { isTerminal } from '../system/standard-streams.js';
import { Workspace } from '../system/workspace.js';
import { type InputRequest, type PreparedInput, prepareInput } from './prepare-input.js';
import type { HelmfileRequest } from './sources/helmfile.js';
import { inputFoldersOf, readInputBytes, readPathsOfAnyKind } from './sources/read-paths.js';

const WAYS_ON =
  'build its kustomization with -k DIR, print one key with `get -f FILE KEY`, or fill the file in with `vals flatten -f FILE`';
const ENV_LINE = /^[\w.-]+=/m;
const LONE_REFERENCE = /^(?:secret)?ref\+\S+\s*$/;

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

/** Reads the source that the flags name. A command that deploys nothing takes the whole project if none is named. */
export async function readInput(
  io: InputOutput,
  behaviour: FunctionBehaviour,
  deploys: boolean,
  report: Report,
  knownModel?: ProjectModel,
): Promise<PreparedInput> {
  const built = await runBuilder(io, behaviour, report);
  if (!built) return readFiles(io, behaviour, deploys, report, knownModel);
  const model = new ProjectModel(new Workspace(process.cwd(), built.folders));
  return prepareInput(built, behaviour, { model }, report);
}

async function runBuilder(io: InputOutput, behaviour: FunctionBehaviour, report: Report): Promise<Input | undefined> {
  const { kustomize, helmfile, builderArgs = [] } = io;
  if (kustomize !== undefined) {
    const { buildKustomization } = await import('./sources/kustomize.js');
    return buildKustomization(kustomize, builderArgs, report, behaviour.addsValues);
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
  knownModel: ProjectModel | undefined,
): Promise<PreparedInput> {
  const { paths, stdin, isWholeProject = false } = await choosePaths(io, deploys);
  const folders = inputFoldersOf(paths);
  const model = knownModel ?? new ProjectModel(new Workspace(process.cwd(), folders));
  // This also finds a broken project file before anything else is read.
  const roots = new Set(folders.map((folder) => model.projectAt(folder).root));
  // This git runs beside the next one.
  const staging = behaviour.refusesPrivateKeys ? readStaged(paths, model) : undefined;
  staging?.catch(() => undefined);
  const ignored = behaviour.kustomizations ? await Promise.all([...roots].map((root) => model.ignoredUnder(root))) : [];
  const selection = new FileSelection({
    model,
    exclude: io.exclude ?? [],
    gitIgnored: new Set(ignored.flatMap((paths) => [...paths])),
    skipsNamedFiles: !deploys,
    isCopied: deploys && !io.inPlace,
    followsGit: !deploys && behaviour.kustomizations !== undefined,
    isWholeProject,
  });

  const input = readPathsOfAnyKind(paths, report, { recursive: io.recursive, except: io.outputDir, selection, stdin });
  if (deploys) reportEmptyFiles(input, report);
  if (behaviour.judgesInput) requireResourceOnStdin(input, report);
  const readsOnlyManifests = deploys && !behaviour.kustomizations;
  const readable = readsOnlyManifests ? withoutEnvFiles(input, report) : input;
  const request = { model, selection, sink: sinkOf(io), outputDir: io.outputDir };
  const prepared = await prepareInput(readable, behaviour, request, report);
  const { surroundingFiles } = prepared;
  if (!surroundingFiles) return prepared;
  const { withDeployedTexts } = await import('../project/deployed-files.js');
  const staged = stagedSources((await staging) ?? [], prepared, selection);
  if (staged.length > 0) (await import('./sources/private-keys.js')).reportStagedPrivateKeys(staged, report);
  const isWhole = (root: string): boolean =>
    paths.some((path) => path !== '-' && model.workspace.resolveBeside(path) === root);
  const wholeRoot = io.recursive === false || io.exclude?.length ? undefined : [...roots].find(isWhole);
  const wholeProject = wholeRoot === undefined ? undefined : model.projectAt(wholeRoot);
  const files = { input: prepared.input, surroundingFiles: { ...surroundingFiles, wholeProject, readIndexed }, staged };
  return { ...prepared, ...withDeployedTexts(files, selection, report) };
}

/** What git has staged at or under the paths, where the work tree may differ. */
async function readStaged(paths: readonly string[], { workspace }: ProjectModel): Promise<[string, Buffer][]> {
  const places = new Set(paths.filter((path) => path !== '-').map((path) => workspace.resolveBeside(path)));
  const workTrees = new Set(inputFoldersOf(paths).flatMap((folder) => workspace.workTreeOf(folder) ?? []));
  if (workTrees.size === 0) return [];
  const { readStagedVersions } = await import('../project/git/staged.js');
  const reading = [...workTrees].map((workTree) => readStagedVersions(workTree, (path) => isAtOrUnder(places, path)));
  return (await Promise.all(reading)).flatMap((versions) => [...versions]);
}

async function readIndexed(paths: readonly string[]): Promise<Map<string, string>> {
  return (await import('../project/git/staged.js')).readIndexedTexts(paths);
}

/** The staged versions go by the names that the input has for their files. */
function stagedSources(
  versions: readonly [string, Buffer][],
  { input, model }: PreparedInput,
  selection: FileSelection,
): InputSource[] {
  if (versions.length === 0) return [];
  const names = new Map(input.sources.map(({ realPath, name }) => [realPath, name]));
  return versions.flatMap(([realPath, bytes]) => {
    if (selection.isExcluded(realPath) || realPath.includes(`${sep}node_modules${sep}`)) return [];
    const name = names.get(realPath) ?? relative(model.workspace.cwd, realPath);
    return [toFileSource({ name, path: name, realPath, folder: dirname(name), foundInDirectory: true }, bytes)];
  });
}

/** Before a push, git hands a hook the names of branches on stdin. To pass on those would be to check nothing. */
function requireResourceOnStdin({ sources }: Input, report: Report): void {
  const source = sources.find(({ name, path }) => name === STDIN && path === undefined);
  if (!source || rawDocumentsOf(source).some(({ header }) => header !== undefined)) return;
  const { resources, errors } = readResourcesAhead(source, () => true);
  if (resources.some(({ root }) => root.kind === 'map') || (errors.length > 0 && mayDefineSecret(source.text))) return;
  const message = 'there is no resource on stdin, so nothing was checked; to check the files here, pass -f .';
  report.error('invalid-input', message, { source });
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
      '--in-place needs files or directories, given with -f, since this is no git work tree and no project',
    );
  }
  if (isTerminal(0)) {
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
  if (!workspace.hasRoot()) return undefined;
  return { paths: [relative(workspace.cwd, workspace.root) || '.'], isWholeProject: true };
}

/** With `-f FILE > FILE`, the shell empties the file before the program starts. */
function reportEmptyFiles({ sources }: Input, report: Report): void {
  for (const source of sources) {
    const { realPath, foundInDirectory, text } = source;
    if (realPath === undefined || foundInDirectory || text !== '') continue;
    const [file, stdout] = [statSync(realPath), fstatSync(1)];
    const advice = 'restore it, and use --in-place';
    if (stdout.isFile() && file.ino === stdout.ino && file.dev === stdout.dev)
      report.error('refused', `the shell has emptied this file, since the output goes to it; ${advice}`, {
        source,
      });
    else report.warn('invalid-input', `the input is empty; if a pipe writes to this same file, ${advice}`, { source });
  }
}

function sinkOf({ inPlace, outputDir }: InputOutput): InputRequest['sink'] {
  if (inPlace) return 'in-place';
  return outputDir === undefined ? undefined : 'directory';
}

/**
 * Reports the named files that a kustomize generator would take as they are, and that YAML would quote or join.
 * Env files are left out of the result, so that the run can list its other problems.
 */
function withoutEnvFiles(input: Input, report: Report): Input {
  const envFiles = new Set<InputSource>();
  for (const source of input.sources) {
    if (source.realPath === undefined || isYamlOrJson(source.name)) continue;
    if (isEnvFileWithSecrets(source)) {
      report.error('invalid-input', `this is an env file, which would be misread as YAML; ${WAYS_ON}`, { source });
      envFiles.add(source);
    } else if (LONE_REFERENCE.test(source.text)) {
      const message = `this file is one value, which would be printed as YAML and not as it is; ${WAYS_ON}`;
      report.error('invalid-value', message, { source });
    }
  }
  return { ...input, sources: input.sources.filter((source) => !envFiles.has(source)) };
}

function isEnvFileWithSecrets({ name, text }: InputSource): boolean {
  return isEnvFileName(name) && ENV_LINE.test(text) && /ref\+|^sops_mac=/m.test(text);
}
