import type { ProjectLookup } from '../core/project.js';
import type { Report } from '../core/report.js';
import type { ConfiguredFunction, FunctionBehaviour } from '../functions/definition.js';
import { runStages } from '../functions/pipeline/run-stages.js';
import type { StageServices, SurroundingFiles } from '../functions/pipeline/stage.js';
import type { Source } from '../manifest/source.js';
import { ProjectFinder } from '../project/config/project-finder.js';
import type { Input } from './sources/input.js';
import { withoutUndecodable } from './sources/input.js';
import type { SurroundingFilesRequest } from './sources/surrounding-files.js';

export interface InputRequest extends Pick<SurroundingFilesRequest, 'workspace' | 'selection' | 'sink'> {
  readonly projects?: ProjectLookup;
}

/** The input as a function gets it, and what the function is told of the files around it. */
export interface PreparedInput {
  readonly input: Input;
  readonly projects: ProjectLookup;
  readonly surroundingFiles?: SurroundingFiles;
  readonly namespace?: string;
}

/** Every host calls this between reading its input and running a function. */
export async function prepareInput(
  input: Input,
  { kustomizations: scope, valueKeys = [], namespace, refusesPrivateKeys }: FunctionBehaviour,
  request: InputRequest,
  report: Report,
): Promise<PreparedInput> {
  const { projects = new ProjectFinder(request.workspace) } = request;
  if (refusesPrivateKeys) {
    const { reportPrivateKeys } = await import('./sources/private-keys.js');
    await reportPrivateKeys(input, request.workspace, report);
  }
  if (scope === undefined) return { input: withoutUndecodable(input, report), projects, namespace };
  const { readSurroundingFiles } = await import('./sources/surrounding-files.js');
  return { ...readSurroundingFiles(input, { ...request, projects, scope, valueKeys }, report), projects, namespace };
}

/** Runs a function on text that is no file, such as a ResourceList. Gives the new text, or undefined after a failure. */
export async function runOnStream(
  configured: ConfiguredFunction,
  source: Source,
  services: Pick<StageServices, 'resolver' | 'report'>,
): Promise<string | undefined> {
  const stage = await configured.loadStage();
  const given: Input = { sources: [{ ...source, encoding: 'utf-8' }], others: [], folders: [] };
  const { workspace } = services.resolver.stores;
  const { input, ...around } = await prepareInput(given, configured, { workspace }, services.report);
  const texts = await runStages(stage, input.sources, { ...services, ...around });
  return texts?.[0];
}
