import type { Report } from '../../core/report.js';
import type { FunctionBehaviour } from '../../functions/definition.js';
import { type OpenedInput, readInput } from '../../hosts/read-input.js';
import { EDITS_REFERENCES } from '../edit-files.js';
import { type KeySelector, valueKeysFor } from './find-key.js';

export function keyEditingBehaviour({ key, namespace }: KeySelector): FunctionBehaviour {
  return { ...EDITS_REFERENCES, namespace, valueKeys: valueKeysFor(key) };
}

/** Reads the file, even if it is excluded, and the files that its generators name. */
export function readKeyFile(selector: KeySelector, report: Report): Promise<OpenedInput> {
  return readInput(
    { filename: [selector.file], builderArgs: [], inPlace: true },
    keyEditingBehaviour(selector),
    true,
    report,
  );
}
