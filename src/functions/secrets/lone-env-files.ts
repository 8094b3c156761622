import { envFileValues } from '../../manifest/embedded/generator-secrets.js';
import { isListedAsResolved } from '../pipeline/project-view.js';
import type { StageContext } from '../pipeline/stage.js';
import { exposureOf } from './secret-values.js';

const NO_GENERATOR =
  'no secretGenerator names this env file, so nothing would resolve a reference in it; name it in one, or fill a Secret from it: `set -f SECRET.yaml --name NAME --from-dotenv FILE`';

/** Reports each env file that was named to `sanitize`, has plain values, and is read by no generator. */
export function reportLoneEnvFiles({ sources, kustomizations, model, report }: StageContext): void {
  for (const source of sources) {
    const { textKind, foundInDirectory, realPath = '' } = source;
    if (textKind !== 'env' || foundInDirectory || kustomizations?.generatorReading(realPath)) continue;
    if (isListedAsResolved(source, model)) continue;
    if (envFileValues(source).some(({ text }) => exposureOf(text) === 'plain'))
      report.error('refused', NO_GENERATOR, { source });
  }
}
