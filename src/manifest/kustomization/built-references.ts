import { getOrCreate } from '../../core/util/get-or-create.js';
import { parseReference } from '../../reference/parse.js';
import type { Reference } from '../../reference/reference.js';
import type { Source } from '../source.js';

const foldersByReference = new WeakMap<readonly Source[], Map<string, string[]>>();

/** The folders of those files of a build in which the reference is written. */
export function foldersUsingReference(builtFrom: readonly Source[], reference: Reference): readonly string[] {
  return (
    getOrCreate(foldersByReference, builtFrom, () => indexFolders(builtFrom)).get(referenceIdentity(reference)) ?? []
  );
}

function indexFolders(builtFrom: readonly Source[]): Map<string, string[]> {
  const index = new Map<string, string[]>();
  for (const { text, folder } of builtFrom) {
    if (folder === undefined) continue;
    for (const identity of new Set(referenceIdentitiesIn(text))) getOrCreate(index, identity, () => []).push(folder);
  }
  return index;
}

/** The files are searched as text, so a reference ends at the quote or bracket that YAML has around it. */
export function referenceIdentitiesIn(text: string): string[] {
  return [...text.matchAll(/ref\+([\w.-]+:\/\/[^\s"'+,\]}]+)/g)].flatMap(([, uri = '']) => {
    try {
      return [referenceIdentity(parseReference(uri))];
    } catch {
      // A malformed reference is reported where it stands in the build's output.
      return [];
    }
  });
}

/** A text that is equal for references to one value, whatever their parameters. */
export function referenceIdentity({ scheme, path, fragment = [] }: Reference): string {
  return JSON.stringify([scheme, path, fragment]);
}
