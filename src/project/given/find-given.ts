// Each host knows something else of what its charts were given: all of it, a helmfile or a build, or only the tree.

import { basename, dirname, resolve, sep } from 'node:path';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import { KustomizationGraph } from '../../manifest/kustomization/graph.js';
import { isKustomizationFile } from '../../manifest/kustomization/kustomization.js';
import { mayHoldReferences } from '../../manifest/parse-filters.js';
import { readResources } from '../../manifest/read.js';
import { isSecret } from '../../manifest/resource.js';
import type { Source } from '../../manifest/source.js';
import { rawDocumentsOf } from '../../manifest/split/raw-document.js';
import type { Reference } from '../../reference/reference.js';
import { Workspace } from '../../system/workspace.js';
import { chartOfTemplate, isChartFolder } from '../chart-files.js';
import type { ProjectModel } from '../model.js';
import { readTextOrNothing } from '../read-if-small.js';
import type { HelmfileRun } from '../routes/helmfile-index.js';
import type { Helmfile } from '../routes/helmfiles.js';
import { readBuildFiles } from '../tree-files.js';
import type { TreeEntry } from '../walk.js';
import { addOwnCharts, listOwnFiles, readIfItGives } from './charts.js';
import { GivenIndex } from './given-index.js';

/** What a run of helm was given. Paths are real. */
export interface ChartInputs {
  /** The folders of the user's own charts. The subcharts that were fetched into them do not count. */
  readonly charts?: readonly string[];
  readonly valuesFiles?: readonly string[];
  /** Inline values, and the values of flags such as `--set`. */
  readonly texts?: readonly string[];
}

type GivenToSource = Pick<Source, 'given' | 'foldersUsing'>;

const VALUES_NAME = /\.(?:ya?ml|json|gotmpl)$/i;
/** These hold commands, whose references are meant for other things than charts. */
const CI_FILE = /[\\/]\.(?:github|gitlab|circleci)[\\/-]/;

export function givenByInputs(
  { charts = [], valuesFiles = [], texts = [] }: ChartInputs,
  index = new GivenIndex(),
): GivenIndex {
  addOwnCharts(
    index,
    charts.flatMap((folder) => listOwnFiles(folder)),
    'own',
  );
  for (const source of valuesFiles.flatMap((file) => readIfItGives(file) ?? [])) index.addValues(source);
  // In `--set a=REF,b=REF`, a comma ends a value.
  for (const text of texts.flatMap((each) => each.split(/,(?=[\w.[\]-]+=)/))) index.addValues({ name: 'values', text });
  return index;
}

/** A pipe or a post-renderer does not learn which values helm had, so those of the whole tree count. */
export async function givenToStream(source: Source, start: number, model: ProjectModel): Promise<GivenToSource> {
  const index = new GivenIndex(start);
  if (mayAskForValues(source)) await addTree(model, source.folder, index);
  // Only a path that was spelled for a helmfile starts elsewhere than in a pipe's own working directory.
  const foldersUsing = (reference: Reference): readonly string[] => {
    const files = reference.path.startsWith('../') ? index.filesHolding(reference) : [];
    const folders = files.flatMap((file) => model.helmfiles.of(file).map(({ workingFolder }) => workingFolder));
    return folders.length > 0 ? folders : (source.foldersUsing?.(reference) ?? []);
  };
  return { given: index, foldersUsing };
}

/** These are the documents that hydrate would parse. Without one, the tree need not be searched. */
function mayAskForValues(source: Source): boolean {
  return rawDocumentsOf(source).some(
    (document) => mayHoldReferences(document) || containsSopsCiphertext(document.text),
  );
}

async function addTree(model: ProjectModel, folder: string | undefined, index: GivenIndex): Promise<void> {
  const tree = model.treeOf(folder);
  if (tree === undefined) return;
  const files = listOwnFiles(tree, await model.ignoredUnder(tree));
  const candidates = files.filter(({ path }) => mayBeValues(path, tree));
  let ofSecrets: Set<string> | undefined;
  const addValuesFiles = (areNamedSo: boolean): void => {
    for (const { path, realPath } of candidates) {
      const source = path.includes('values', tree.length) === areNamedSo && readIfItGives(realPath);
      if (!source || isManifest(source)) continue;
      ofSecrets ??= filesOfSecretGenerators(files, tree);
      if (!ofSecrets.has(path)) index.addValues(source);
    }
  };
  // Most references stand in the files of the first step, and the rest of a large tree is then never read.
  index.addLater(
    () => addValuesFiles(true),
    () => addOwnCharts(index, files, 'own'),
    () => addValuesFiles(false),
    () => addHelmfileInputs(index, model.helmfiles.around(folder).helmfiles, files),
  );
}

function mayBeValues(path: string, tree: string): boolean {
  if (!VALUES_NAME.test(path) || isKustomizationFile(path) || CI_FILE.test(path.slice(tree.length))) return false;
  return chartOfTemplate(path) === undefined;
}

/** `args` are the flags of `helmfile template`. */
export async function givenByHelmfile(
  { start, tree, helmfiles }: HelmfileRun,
  args: readonly string[],
  model: ProjectModel,
): Promise<GivenToSource> {
  const words = args.map((arg) => arg.replace(/^--[\w-]+=/, ''));
  const valuesFiles = words
    .filter((word) => VALUES_NAME.test(word))
    .flatMap((word) => [resolve(word), resolve(dirname(start), word)]);
  const index = givenByInputs({ valuesFiles, texts: words });
  const ignored = await model.ignoredUnder(tree);
  index.addLater(() => addHelmfileInputs(index, helmfiles, listOwnFiles(tree, ignored)));
  if (helmfiles.length === 0 || helmfiles.some(({ isComplete }) => !isComplete))
    await addTree(model, dirname(start), index);

  const foldersUsing = (reference: Reference): string[] => {
    const files = index.filesHolding(reference);
    const readers = helmfiles.filter(({ takes }) => takes.some((input) => files.includes(input.path)));
    return readers.map(({ workingFolder }) => workingFolder);
  };
  return { given: index, foldersUsing };
}

/** Only the charts whose files are among `ownFiles` count. */
function addHelmfileInputs(index: GivenIndex, helmfiles: readonly Helmfile[], ownFiles: readonly TreeEntry[]): void {
  const inputs = helmfiles.flatMap(({ takes }) => takes);
  const pathsOf = (isChart: boolean): string[] => [
    ...new Set(inputs.filter(({ role }) => (role === 'chart') === isChart).map(({ path }) => path)),
  ];
  givenByInputs({ valuesFiles: pathsOf(false) }, index);
  for (const folder of pathsOf(true)) {
    const files = ownFiles.filter(({ path }) => path.startsWith(folder + sep));
    if (files.length === 0) continue;
    if (isChartFolder(folder)) {
      addOwnCharts(index, files, 'own');
      continue;
    }
    // helmfile makes a chart of a folder of manifests or a kustomization, and names it after the folder.
    index.ownCharts.add(basename(folder));
    const built = readBuildFiles(folder, new Workspace(folder)).sources;
    for (const source of [...built, ...files.flatMap(({ realPath }) => readIfItGives(realPath) ?? [])]) {
      index.addChartFile(source, 'own');
    }
  }
}

/** A values file is a map that is no Kubernetes resource, though it may well have a key `kind`. */
function isManifest(source: Source): boolean {
  const { resources, errors } = readResources(source, () => true);
  if (errors.length > 0) return /^apiVersion:/m.test(source.text) && /^kind:/m.test(source.text);
  return resources.some((each) => isSecret(each) || (each.kind && each.apiVersion) || each.root.kind === 'list');
}

/** A file that a generator reads belongs to a Secret, however much it looks like values. */
function filesOfSecretGenerators(files: readonly TreeEntry[], cwd: string): Set<string> {
  const sources = files
    .filter(({ path }) => isKustomizationFile(path))
    .map(({ path }) => ({ name: path, realPath: path, text: readTextOrNothing(path) }));
  const { kustomizations } = new KustomizationGraph({ cwd, sources, realPaths: new Map(), onlyWithSecrets: true });
  const generators = kustomizations.flatMap((each) => each.generators).filter(({ kind }) => kind === 'Secret');
  return new Set(generators.flatMap((generator) => generator.files.map(({ path }) => path)));
}
