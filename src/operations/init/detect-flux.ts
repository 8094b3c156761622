import { Report } from '../../core/report.js';
import { isYamlOrJson } from '../../manifest/file-names.js';
import { readResources } from '../../manifest/read.js';
import type { ProjectModel } from '../../project/model.js';
import { slashedRelative } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { decodeText } from '../../yaml/encoding.js';

const FLUX_API_GROUP = 'kustomize.toolkit.fluxcd.io/';

/** The first file under `root` with a Flux Kustomization in it. Flux runs no plugins, so it could not hydrate. */
export async function findFluxKustomization(root: string, model: ProjectModel): Promise<string | undefined> {
  const unheard = new Report();
  const { entries } = await model.list(root);
  const files = entries.filter(({ path, realPath }) => isYamlOrJson(path) && model.workspace.contains(realPath));
  const hasFluxKustomization = (path: string): boolean => {
    const bytes = readRegularFile(path);
    if (!bytes?.includes(FLUX_API_GROUP)) return false;
    const { resources } = readResources({ name: path, text: decodeText(bytes).text }, ({ text }) =>
      text.includes(FLUX_API_GROUP),
    );
    return resources.some(({ apiVersion, kind }) => kind === 'Kustomization' && apiVersion?.startsWith(FLUX_API_GROUP));
  };
  const found = files.find((file) => unheard.attempt({}, () => hasFluxKustomization(file.realPath)));
  return found && slashedRelative(root, found.path);
}
