import { basename } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { PROJECT_FILE } from '../../core/project.js';
import type { Report } from '../../core/report.js';
import type { FunctionBehaviour } from '../../functions/definition.js';
import type { PreparedInput } from '../../hosts/prepare-input.js';
import { readInput } from '../../hosts/read-input.js';
import type { ProjectModel } from '../../project/model.js';
import { EDITS_REFERENCES } from '../edit-files.js';
import { type KeySelector, valueKeysFor } from './find-key.js';

export function keyEditingBehaviour(
  { key, namespace }: KeySelector,
  keys: readonly string[] = [key],
): FunctionBehaviour {
  return { ...EDITS_REFERENCES, namespace, valueKeys: keys.flatMap(valueKeysFor) };
}

/** Reads the file, even if it is excluded, and the files that its generators name. `keys` are the wanted ones, if there are several. */
export function readKeyFile(
  selector: KeySelector,
  report: Report,
  model?: ProjectModel,
  keys?: readonly string[],
): Promise<PreparedInput> {
  if ([PROJECT_FILE, '.sops.yaml'].includes(basename(selector.file))) {
    throw new SecretRefError('usage', `${selector.file} holds settings and no secret values; edit it by hand`);
  }
  return readInput(
    { filename: [selector.file], inPlace: true },
    keyEditingBehaviour(selector, keys),
    true,
    report,
    model,
  );
}
