import { basename } from 'node:path';
import { PROJECT_FILE } from '../../core/project.js';
import { formatNames } from '../../core/util/format-names.js';
import { asBuffer } from '../../core/value.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { findFileMentions } from '../../manifest/mentions/file-mentions.js';
import type { SurveyedFile, TreeSurvey } from '../../project/survey-tree.js';
import { UseIndex } from '../../project/use-index.js';
import { outlineSopsFile } from '../../sops/index.js';
import { withSlashes } from '../../system/paths.js';

/** These name a store to say how it is kept, and not to read it. */
const SETTINGS_FILES = new Set([PROJECT_FILE, '.sops.yaml', '.gitattributes', '.gitignore', 'CODEOWNERS']);
const PATH_BEFORE_NAME = /[^\s"'=:,()[\]<>]*$/;
const LONGEST_PATH = 500;

/**
 * A file that names the store by its path and not in a reference, as a script that runs `sops decrypt` or a helmfile's
 * `secrets` does. It may read any key.
 */
export function findFileNamingStore(store: SurveyedFile, { files }: TreeSurvey): SurveyedFile | undefined {
  const mayRead = (file: SurveyedFile): boolean =>
    file !== store && !file.isIncidental && !SETTINGS_FILES.has(basename(file.path));
  return files.find((file) => mayRead(file) && namesPath(file.source.text, withSlashes(store.path)));
}

function namesPath(text: string, path: string): boolean {
  const name = basename(path);
  for (let start = text.indexOf(name); start !== -1; start = text.indexOf(name, start + 1)) {
    const before = text.slice(Math.max(0, start - LONGEST_PATH), start);
    const line = before.slice(before.lastIndexOf('\n') + 1);
    const isPartOfName = /[\w.-]/.test(text[start + name.length] ?? '');
    const isInReference = /sops(?::\/\/|%3A%2F%2F)\S*$/i.test(line.replace(/\{\{[^{}]*\}\}/g, ''));
    const isInComment = /(?:^|\s)#/.test(line);
    if (isPartOfName || isInReference || isInComment) continue;
    // What precedes a `..` or a variable says nothing about the folder.
    const folders = (PATH_BEFORE_NAME.exec(line)?.[0] ?? '').replace(/^.*(?:\.\/|\$\w+|[}*])/, '');
    if (path.endsWith(`/${folders}${name}`.replace(/^\/+/, '/'))) return true;
  }
  return false;
}

/** The references inside encrypted files, such as helm values, which are resolved once the file has been decrypted. */
export async function findEncryptedUses({ files }: TreeSurvey, { resolver, report }: StageServices): Promise<UseIndex> {
  const unopened: string[] = [];
  const searches = files.map(async ({ path, source, encryptedContent, isIncidental }) => {
    if (!encryptedContent || isIncidental) return [];
    const outline = outlineSopsFile(path, encryptedContent);
    if (outline.state !== 'encrypted' || (outline.isWrittenAsStore && !outline.isManifest)) return [];
    const plain = await resolver.sops.decryptFile(path, encryptedContent).catch(() => void unopened.push(source.name));
    if (!plain) return [];
    const plainSource = { ...source, text: asBuffer(plain).toString() };
    return findFileMentions(plainSource).mentions.map((mention) => ({ ...mention, source, isIncidental }));
  });
  const uses = (await Promise.all(searches)).flat();
  if (unopened.length > 0) {
    report.warn('denied', `not searched for references, since they do not open: ${formatNames(unopened.sort())}`);
  }
  return UseIndex.of(uses, resolver.stores, (path) => resolver.stores.workspace.exists(path));
}
