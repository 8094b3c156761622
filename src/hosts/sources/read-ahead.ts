import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Source } from '../../manifest/source.js';
import { formatOfPath, prepareOpenAhead } from '../../sops/index.js';
import { readRegularFile } from '../../system/read-file.js';
import type { Workspace } from '../../system/workspace.js';

/** Matches the path of a store that is read by key. A form that it misses is only opened later. */
const STORE_PATH = /ref\+sops:\/\/([^\s#?]+)#/g;
/** So many files are opened at a time, after which the builder's output gets its turn. */
const FILES_AT_ONCE = 16;

/**
 * Opens the SOPS stores that a build's files name, for as long as the builder runs. Only files inside the work tree
 * are read. The policy still judges each reference of the output, and a store that none of them reads is dropped unseen.
 */
export async function openStoresAhead(
  sources: readonly Source[],
  workspace: Workspace,
  isBuilding: () => boolean,
): Promise<void> {
  const named = sources.flatMap(({ text, folder }) =>
    [...text.matchAll(STORE_PATH)].flatMap(([, path = '']) => workspace.findCandidates(path, folder)),
  );
  const stores = [...new Set(named)].filter((path) => workspace.contains(path));
  const openAhead = stores.length > 0 ? await prepareOpenAhead(workspace.cwd) : undefined;
  while (openAhead && stores.length > 0 && isBuilding()) {
    const opening = stores.splice(0, FILES_AT_ONCE).map(async (path) => {
      const [content, format] = [readRegularFile(path), formatOfPath(path)];
      // A file whose extension says nothing is read as YAML.
      if (content) await openAhead(content, format === 'binary' ? 'yaml' : format);
    });
    await Promise.allSettled(opening);
    await nextTurn();
  }
}
