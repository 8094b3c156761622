import type { Report } from '../../core/report.js';
import { isEnvFileName } from '../../manifest/embedded/env-file.js';
import { isYamlOrJson } from '../../manifest/file-names.js';
import type { Input, InputSource } from './input.js';

const WAYS_ON =
  'build its kustomization with -k DIR, print one key with `get -f FILE KEY`, or fill the file in with `vals flatten -f FILE`';
const ENV_LINE = /^[\w.-]+=/m;
const LONE_REFERENCE = /^(?:secret)?ref\+\S+\s*$/;

/**
 * Reports the named files that a kustomize generator would take as they are, and that YAML would quote or join.
 * Env files are left out of the result, so that the run can list its other problems.
 */
export function withoutEnvFiles(input: Input, report: Report): Input {
  const envFiles = new Set<InputSource>();
  for (const source of input.sources) {
    if (source.realPath === undefined || isYamlOrJson(source.name)) continue;
    if (isEnvFileWithSecrets(source)) {
      report.error('invalid-input', `this is an env file, which would be misread as YAML; ${WAYS_ON}`, { source });
      envFiles.add(source);
    } else if (LONE_REFERENCE.test(source.text)) {
      const message = `the value is printed as YAML, so perhaps in quotes; for its exact bytes, ${WAYS_ON}`;
      report.warn('invalid-input', message, { source });
    }
  }
  return { ...input, sources: input.sources.filter((source) => !envFiles.has(source)) };
}

function isEnvFileWithSecrets({ name, text }: InputSource): boolean {
  return isEnvFileName(name) && ENV_LINE.test(text) && /ref\+|^sops_mac=/m.test(text);
}
