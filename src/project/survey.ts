import { basename, dirname } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { SecretRefError } from '../core/errors.js';
import { toSafeError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Project } from '../core/project.js';
import { containsSopsCiphertext } from '../core/sops-ciphertext.js';
import { getOrCreate } from '../core/util/get-or-create.js';
import type { ReferenceUse } from '../functions/pipeline/project-view.js';
import { isYamlOrJson } from '../manifest/file-names.js';
import type { Source } from '../manifest/source.js';
import type { Resolver } from '../resolver/resolver.js';
import { isAtOrUnder, slashedRelative } from '../system/paths.js';
import { readRegularFile } from '../system/read-file.js';
import type { Workspace } from '../system/workspace.js';
import { withoutByteOrderMark } from '../yaml/encoding.js';
import { findRenamedStores } from './renamed-stores.js';
import { UseIndex, usesIn } from './uses.js';
import type { TreeEntry, TreeListing } from './walk.js';
import { walkTree } from './walk.js';

/** What the parts of the model ask of each other. `ProjectModel` explains each member. */
export interface ModelParts {
  readonly workspace: Workspace;
  projectAt(folder: string | undefined): Project;
  treeOf(folder: string | undefined): string | undefined;
  ignoredUnder(folder: string): Promise<Set<string>>;
  list(root: string): Promise<TreeListing>;
  survey(request: SurveyRequest, resolver: Resolver): Promise<Survey>;
}

export interface SurveyRequest {
  /** The real folders to search. */
  readonly roots: readonly string[];
  /** A command's input, which counts wherever it lies and whatever git thinks of it. */
  readonly given?: readonly Source[];
  /** `node_modules`, what git ignores and archives are searched too. */
  readonly isThorough?: boolean;
}

export interface SurveyedFile extends TreeEntry {
  readonly source: Source;
  /** Only a file with SOPS ciphertext keeps its bytes. */
  readonly encryptedContent?: Buffer;
  /** Nothing is deployed from it: it is a manual, a backup, or ignored by git. */
  readonly isIncidental: boolean;
}

/** What the files of a tree show without a key. */
export interface Survey {
  readonly files: readonly SurveyedFile[];
  readonly uses: UseIndex;
}

/** Manuals, and the copies that editors and merge tools leave. */
export const INCIDENTAL_NAME = /\.(?:md|mdx|rst|adoc|html|patch|diff|log|bak|orig|rej|sw[a-p])$|~$/i;
/** A run that was killed while it replaced a file has left this copy beside it. */
export const LEFT_BY_KILLED_RUN = /^\..+\.[a-z0-9]{8,}\.tmp$/;

/** A command surveys again after it has written, and then only the files that changed are searched anew. */
const lastFiles = new WeakMap<ModelParts, ReadonlyMap<string, SurveyedFile>>();
const usesByFile = new WeakMap<SurveyedFile, ReferenceUse[]>();

/** Searches every file for references, whatever its kind and whatever the project excludes. */
export async function surveyTrees(model: ModelParts, request: SurveyRequest, { stores }: Resolver): Promise<Survey> {
  const { roots, given = [], isThorough = false } = request;
  const { workspace } = model;

  const unread: SecretRefError[] = [];
  const noteFailure = (error: unknown): void => {
    const cause = toSafeError(error, 'searching for references');
    // No command could read a file of that size either.
    if (isThorough || cause.code !== 'too-large') unread.push(cause);
  };
  const files = new Map<string, SurveyedFile>();
  for (const root of roots) {
    const ignored = await model.ignoredUnder(root);
    const entries = isThorough
      ? walkTree(root, { entersFolder: () => true, onFailure: noteFailure })
      : await model.list(root).then(({ entries, failures }) => {
          failures.forEach(noteFailure);
          return entries;
        });
    for (const entry of entries) {
      const { path, realPath, leadsTo } = entry;
      if (leadsTo !== 'file' || LEFT_BY_KILLED_RUN.test(basename(path))) continue;
      if (path !== realPath && !workspace.contains(realPath)) continue;
      try {
        const bytes = readRegularFile(path, LIMITS.inputBytes);
        if (!bytes || (!isThorough && bytes.length > LIMITS.documentBytes && !bytes.includes('ref+'))) continue;
        const isGitIgnored = isThorough && isAtOrUnder(ignored, path);
        const file = toSurveyedFile(entry, isThorough ? await unpack(bytes) : bytes, isGitIgnored, workspace.cwd);
        const last = lastFiles.get(model)?.get(path);
        files.set(path, last && isDeepStrictEqual(last, file) ? last : file);
      } catch (error) {
        noteFailure(error);
      }
    }
  }
  lastFiles.set(model, files);

  // A command knows its own site by the position in the text that it was given, so that text takes the file's place.
  const givenFiles = new Set(given.map(({ realPath }) => realPath));
  const others = [...files.values()].filter(({ path }) => !givenFiles.has(path));
  const uses = [
    ...given.flatMap((source) => usesIn(source, false)),
    ...others.flatMap((file) => getOrCreate(usesByFile, file, () => usesIn(file.source, file.isIncidental))),
  ];
  const index = await UseIndex.of(uses, stores, { isOfTree: roots.length > 0, unread });
  const sopsFiles = [...files.values()].flatMap(({ realPath, encryptedContent }) =>
    encryptedContent ? [[realPath, encryptedContent] as const] : [],
  );
  index.noteRenames(await findRenamedStores(index.entries().flat(), new Map(sopsFiles)));
  return { files: [...files.values()], uses: index };
}

/** A packaged helm chart is a tar file in gzip, and its templates stand in it as they are. */
export async function unpack(bytes: Buffer): Promise<Buffer> {
  if (!isGzip(bytes)) return bytes;
  const { gunzipSync } = await import('node:zlib');
  try {
    return gunzipSync(bytes, { maxOutputLength: LIMITS.inputBytes });
  } catch {
    return bytes;
  }
}

export function isGzip(bytes: Buffer): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b;
}

function toSurveyedFile(entry: TreeEntry, bytes: Buffer, isGitIgnored: boolean, cwd: string): SurveyedFile {
  const { path, realPath } = entry;
  const name = slashedRelative(cwd, path);
  const text = decodeLeniently(bytes);
  const rawEncoding = isYamlOrJson(path) ? undefined : 'utf8';
  return {
    ...entry,
    source: { name, text, path: name, realPath, folder: dirname(path), rawEncoding, isGitIgnored },
    encryptedContent: containsSopsCiphertext(text) ? bytes : undefined,
    isIncidental: isGitIgnored || INCIDENTAL_NAME.test(basename(path)),
  };
}

/** Bytes that are no text become spaces, so that a reference among them ends where they begin. */
export function decodeLeniently(bytes: Buffer): string {
  let utf8 = bytes;
  try {
    utf8 = withoutByteOrderMark(bytes);
  } catch {
    // It only begins like UTF-16.
  }
  const text = utf8.toString();
  return text.includes('\0') || text.includes('\ufffd') ? text.replace(/[\0\ufffd]/g, ' ') : text;
}
