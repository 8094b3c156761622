import { basename } from 'node:path';
import { PROJECT_FILE } from '../../core/project.js';
import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { asBuffer } from '../../core/value.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import type { Survey, SurveyedFile } from '../../project/survey.js';
import { UseIndex, usesIn } from '../../project/uses.js';
import { outlineSopsFile } from '../../sops/index.js';
import { withSlashes } from '../../system/paths.js';

/** These name a store to say how it is kept, and not to read it. */
const SETTINGS_FILES = new Set([PROJECT_FILE, '.sops.yaml', '.gitattributes', '.gitignore', 'CODEOWNERS']);
const PATH_BEFORE_NAME = /[^\s"'=:,()[\]<>]*$/;
const LONGEST_PATH = 500;

/** The search goes by this many last letters of a name, which most stores have in common. */
const ENDING_LENGTH = 4;

/**
 * For each store, a file that names it by its path and not in a reference, as a script that runs `sops decrypt` or a
 * helmfile's `secrets` does. Such a file may read any key. The time does not grow with the number of stores.
 */
export function findFilesNaming(stores: readonly string[], files: readonly SurveyedFile[]): Map<string, SurveyedFile> {
  const storesByTail = new Map<string, string[]>();
  const lengthsByEnding = new Map<string, Set<number>>();
  for (const store of stores) {
    const steps = withSlashes(store).split('/');
    for (const index of steps.keys()) getOrCreate(storesByTail, steps.slice(index).join('/'), () => []).push(store);
    const name = basename(store);
    getOrCreate(lengthsByEnding, name.slice(-ENDING_LENGTH), () => new Set()).add(name.length);
  }

  const readers = new Map<string, SurveyedFile>();
  for (const file of files.filter(({ path, isIncidental }) => !isIncidental && !SETTINGS_FILES.has(basename(path)))) {
    for (const tail of findWrittenPaths(file.source.text, lengthsByEnding)) {
      const named = storesByTail.get(tail) ?? [];
      for (const store of named) if (store !== file.path && !readers.has(store)) readers.set(store, file);
      if (!named.includes(file.path)) storesByTail.delete(tail);
    }
  }
  return readers;
}

/** The paths in a text whose last part has such an ending and length, as far back as they are known. */
function* findWrittenPaths(text: string, lengthsByEnding: ReadonlyMap<string, ReadonlySet<number>>): Generator<string> {
  for (const [ending, lengths] of lengthsByEnding) {
    for (let found = text.indexOf(ending); found !== -1; found = text.indexOf(ending, found + 1)) {
      const end = found + ending.length;
      const before = text.slice(Math.max(0, end - LONGEST_PATH), end);
      const line = before.slice(before.lastIndexOf('\n') + 1);
      const isPartOfName = /[\w.-]/.test(text[end] ?? '');
      const isInReference = /sops(?::\/\/|%3A%2F%2F)\S*$/i.test(line.replace(/\{\{[^{}]*\}\}/g, ''));
      if (isPartOfName || isInReference || /(?:^|\s)#/.test(line)) continue;
      for (const length of lengths) {
        // What precedes a `..` or a variable says nothing about the folder.
        const folders = (PATH_BEFORE_NAME.exec(line.slice(0, -length))?.[0] ?? '').replace(
          /^.*(?:\.\/|\$\w+|[}*])/,
          '',
        );
        yield folders.replace(/^\/+/, '') + line.slice(-length);
      }
    }
  }
}

/** The references inside encrypted files, such as helm values, which are resolved once the file has been decrypted. */
export async function findEncryptedUses(
  { files }: Survey,
  stores: ReadonlySet<string>,
  { resolver, report }: StageServices,
): Promise<UseIndex> {
  const unopened: string[] = [];
  const searches = files.map(async ({ path, source, encryptedContent, isIncidental }) => {
    if (!encryptedContent || isIncidental) return [];
    const outline = outlineSopsFile(path, encryptedContent);
    if (outline.state !== 'encrypted' || stores.has(path)) return [];
    const plain = await resolver.sops.decryptFile(path, encryptedContent).catch(() => void unopened.push(source.name));
    if (!plain) return [];
    return usesIn({ ...source, text: asBuffer(plain).toString() }, false);
  });
  const uses = (await Promise.all(searches)).flat();
  if (unopened.length > 0) {
    report.warn('denied', `not searched for references, since they do not open: ${formatNames(unopened.sort())}`);
  }
  return UseIndex.of(uses, resolver.stores);
}
