import { SecretRefError } from '../core/errors.js';
import type { Source } from '../manifest/source.js';
import { splitJsonArray } from '../manifest/split/list-items.js';
import { toJson } from '../yaml/json.js';
import { parseValue } from '../yaml/to-value.js';
import { fromPlain, toPlain } from './plain.js';
import type { Manifests } from './types.js';

export interface LibraryInput {
  readonly source: Source;
  /** Turns the source's new text into the form that the input had. */
  toOutput(text: string): unknown;
}

const NAME = '<input>';

export function readLibraryInput(manifests: Manifests): LibraryInput {
  if (typeof manifests === 'string') {
    const mark = manifests.startsWith('\uFEFF') ? '\uFEFF' : '';
    return { source: { name: NAME, text: manifests.slice(mark.length) }, toOutput: (text) => mark + text };
  }
  if (!Array.isArray(manifests) || !manifests.every((item) => typeof item === 'object' && item !== null))
    throw new SecretRefError('usage', 'the input must be YAML or JSON text, or an array of resources');
  return {
    source: { name: NAME, text: toJson(fromPlain(manifests)) },
    toOutput: (text) => resourcesIn(text, manifests),
  };
}

/** One by one, since the limit on a document's size is for a resource. Numbers are read as kubectl reads them. */
function resourcesIn(text: string, originals: readonly object[]): unknown[] {
  return splitJsonArray(text, 0).map((item, index) =>
    toPlain(parseValue(item.text, 'the result'), originals[index], 'magnitude'),
  );
}
