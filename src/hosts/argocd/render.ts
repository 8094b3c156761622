import { transformSources } from '../../functions/pipeline/run-stages.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { functionNamed } from '../../functions/registry.js';
import { isChartFolder } from '../../project/chart-files.js';
import type { Input } from '../../project/input.js';
import type { ProjectModel } from '../../project/model.js';
import { prepareInput } from '../prepare-input.js';
import { toStream } from '../sinks/stream.js';
import type { ArgoApplication } from './application.js';
import { renderChart } from './chart.js';
import { readDirectory } from './directory.js';
import { withoutLogins } from './isolation.js';
import { findKustomizationFile, renderKustomization } from './kustomization.js';
import type { SourceSettings } from './settings.js';

export interface RenderOptions {
  /** Argo CD does not tell a plugin its `kustomize.buildOptions`. */
  readonly enableHelm?: boolean;
}

type RenderServices = StageServices & { readonly model: ProjectModel };

/** What Argo CD itself would render for the app, with real values. Gives undefined after an error. */
export async function renderApplication(
  app: ArgoApplication,
  options: RenderOptions,
  services: RenderServices,
): Promise<string | undefined> {
  const { model, report } = services;
  const rendered = await readManifests(app, options, services);
  if (report.failed) return undefined;
  const hydrate = functionNamed('hydrate').configure({});
  const { input, ...aroundInput } = await prepareInput(rendered, hydrate, { model }, report);
  const hydrated = await transformSources(await hydrate.loadStage(), input.sources, { ...services, ...aroundInput });
  return toStream(hydrated, 'yaml', report);
}

async function readManifests(app: ArgoApplication, options: RenderOptions, services: RenderServices): Promise<Input> {
  switch (sourceTypeOf(app)) {
    case 'kustomize':
      return withoutLogins(() => renderKustomization(app, options.enableHelm, services.report));
    case 'helm':
      return renderChart(app, services);
    case 'directory':
      return readDirectory(app.directory ?? {}, services.report);
  }
}

/** As in Argo CD, a block of settings decides, and without one a kustomization comes before a chart. */
function sourceTypeOf(app: ArgoApplication): keyof SourceSettings {
  // A package could otherwise pass for the team's own files, by bringing a kustomization.
  if (app.isPackagedChart) return 'helm';
  const named = (['kustomize', 'helm', 'directory'] as const).find((type) => app[type]);
  if (named) return named;
  if (findKustomizationFile()) return 'kustomize';
  return isChartFolder('.') ? 'helm' : 'directory';
}
