import { basename } from 'node:path';
import type { SurroundingFiles } from '../../functions/pipeline/stage.js';
import type { GeneratorUse } from '../../manifest/embedded/embedded-secret.js';
import { isEnvFileName } from '../../manifest/embedded/env-file.js';
import { generatorUseOf } from '../../manifest/embedded/generator-secrets.js';
import { isYamlOrJson } from '../../manifest/file-names.js';
import { KustomizationGraph } from '../../manifest/kustomization/graph.js';
import { mayHoldReferences, mayHoldValues } from '../../manifest/parse-filters.js';
import { isTemplateText } from '../../manifest/placeholders.js';
import { readResourcesAhead } from '../../manifest/read.js';
import { type InputSource, toRawSource } from '../input.js';
import { ProjectRoutes } from '../routes/routes.js';
import { instructionFilesOf } from '../tree-files.js';
import type { Snapshot } from './snapshot.js';

/** One file of a snapshot as a stage takes it. */
export interface StageInput {
  /** The file comes first. */
  readonly sources: readonly [InputSource, ...InputSource[]];
  readonly surroundingFiles: SurroundingFiles;
  /** How a `secretGenerator` reads the file, if one does. */
  readonly generatorUse?: GeneratorUse;
}

/** `kustomizations` are those that may name the file. `valueKeys` names plain values that are to count as sites. */
export function toStageInput(
  file: InputSource,
  kustomizations: readonly InputSource[],
  { versions }: Snapshot,
  valueKeys: readonly string[] = [],
): StageInput {
  const around = { cwd: versions.model.workspace.cwd, realPaths: new Map<string, string>(), onlyWithSecrets: true };
  const use = generatorUseOf(new KustomizationGraph({ ...around, sources: kustomizations }), file.realPath);
  const generatorUse = use?.generator.kind === 'Secret' ? use : undefined;
  return {
    sources: [generatorUse ? toRawSource(file) : classify(file)],
    generatorUse,
    surroundingFiles: {
      ...around,
      readOnlySources: kustomizations,
      valueKeys,
      isCopied: true,
      routes: new ProjectRoutes(versions.model, new Map(), []),
      keepsChangesTo: () => false,
      leavesIgnoredFolder: () => false,
    },
  };
}

/** Adds the patches and generators' files that the file names, if it is a kustomization. */
export async function withNamedFiles(input: StageInput, snapshot: Snapshot): Promise<StageInput> {
  const { sources, surroundingFiles: around } = input;
  const graph = new KustomizationGraph({ ...around, sources });
  const readAll = async (paths: readonly string[]): Promise<InputSource[]> =>
    (await Promise.all(paths.map((path) => snapshot.sourceOf(path)))).flatMap((source) => source ?? []);
  const generators = graph.kustomizations.flatMap((each) => each.generators.filter(({ kind }) => kind === 'Secret'));
  const generated = await readAll([...new Set(generators.flatMap(({ files }) => files.map(({ path }) => path)))]);
  const patches = await readAll(graph.kustomizations.flatMap((each) => instructionFilesOf(each, graph)));
  return {
    sources: [...sources, ...generated.map((source) => toRawSource(source))],
    surroundingFiles: { ...around, readOnlySources: [...around.readOnlySources, ...patches] },
  };
}

/** Whatever is no manifest or file of values becomes a text of some kind. YAML that is just broken stays as it is. */
function classify(source: InputSource): InputSource {
  const { realPath: path = '', text } = source;
  if (isEnvFileName(basename(path))) return { ...toRawSource(source), textKind: 'env' };
  const isYaml = isYamlOrJson(path) || /^sops:|^\s*"sops":/m.test(text);
  const parses = (): boolean =>
    readResourcesAhead(source, (document) => mayHoldValues(document) || mayHoldReferences(document)).errors.length ===
    0;
  if (isYaml && !source.rawEncoding && (!isTemplateText(text) || parses())) return source;
  const isTemplate = isTemplateText(text) && /\.(?:ya?ml|json|gotmpl|tm?pl)\b/.test(basename(path));
  return { ...toRawSource(source), textKind: isTemplate ? 'template' : 'data' };
}
