import { existsSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { SecretRefError, toSafeError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { containsSopsCiphertext } from '../core/sops-ciphertext.js';
import type { StageServices } from '../functions/pipeline/stage.js';
import { isYamlOrJson } from '../hosts/sources/directory.js';
import type { Input } from '../hosts/sources/input.js';
import { findFileMentions } from '../manifest/mentions/file-mentions.js';
import { isSecret, isSopsEncrypted, type Resource } from '../manifest/resource.js';
import type { Source } from '../manifest/source.js';
import { tuneOptimizerForTree } from '../system/optimizer.js';
import { slashedRelative } from '../system/paths.js';
import { readRegularFile } from '../system/read-file.js';
import { withoutByteOrderMark } from '../yaml/encoding.js';
import { listGitIgnored } from './git/ignored.js';
import { type ReferenceUse, UseIndex } from './use-index.js';
import { type WalkedFile, walkFiles } from './walk-files.js';

export interface SurveyRequest {
  /** The real folders to search. */
  readonly roots: readonly string[];
  /** The real paths of further files, which count whatever git thinks of them. */
  readonly namedFiles?: readonly string[];
  /** Ignored files and archives are searched too, and a file that cannot be read is an error. */
  readonly isThorough?: boolean;
}

export interface SurveyedFile extends WalkedFile {
  readonly source: Source;
  /** Only a file with SOPS ciphertext keeps its bytes. */
  readonly encryptedContent?: Buffer;
  readonly isIncidental: boolean;
}

/** What the files of a tree show without a key. */
export interface TreeSurvey {
  readonly files: readonly SurveyedFile[];
  readonly uses: UseIndex;
  readonly encryptedSecrets: readonly Resource[];
}

/** Manuals, and the copies that editors and merge tools leave. */
const INCIDENTAL_NAME = /\.(?:md|mdx|rst|adoc|html|patch|diff|log|bak|orig|rej|sw[a-p])$|~$/i;
const GZIP_START = Buffer.from([0x1f, 0x8b]);

/** Searches every file for references, whatever its kind and whatever the project excludes. */
export async function surveyTree(
  { roots, namedFiles = [], isThorough = false }: SurveyRequest,
  { resolver, report }: StageServices,
): Promise<TreeSurvey> {
  const { workspace } = resolver.stores;
  const onFailure = (error: unknown): void => {
    const { code, message } = toSafeError(error, 'searching for references');
    if (isThorough) throw new SecretRefError(code, `${message}; it may refer to any key, so nothing counts as unused`);
    if (code !== 'too-large') report.warn(code, `${message}; it was not searched for references`);
  };

  await tuneOptimizerForTree();
  const walkedFiles = new Map<string, WalkedFile>();
  for (const root of new Set(roots)) {
    const gitIgnored = workspace.workTreeOf(root) === undefined ? new Set<string>() : await listGitIgnored(root);
    const rules = { workspace, gitIgnored, takesEverything: isThorough, onFailure };
    for (const walked of walkFiles(root, rules)) walkedFiles.set(walked.path, walked);
  }
  for (const path of namedFiles) walkedFiles.set(path, { path, realPath: path, isGitIgnored: false });

  const files: SurveyedFile[] = [];
  for (const walked of walkedFiles.values()) {
    try {
      const bytes = readRegularFile(walked.path, isThorough ? LIMITS.inputBytes : LIMITS.documentBytes);
      if (bytes) files.push(toSurveyedFile(walked, isThorough ? await unpack(bytes) : bytes, workspace.cwd));
    } catch (error) {
      onFailure(error);
    }
  }

  const uses: ReferenceUse[] = [];
  const encryptedSecrets: Resource[] = [];
  for (const { source, isIncidental } of files) {
    const { mentions, resources } = findFileMentions(source);
    for (const mention of mentions) uses.push({ ...mention, source, isIncidental: isIncidental || mention.isComment });
    if (!isIncidental) encryptedSecrets.push(...resources.filter((each) => isSecret(each) && isSopsEncrypted(each)));
  }
  const walkedPaths = new Set(files.map(({ realPath }) => realPath));
  const fileExists = (path: string): boolean => walkedPaths.has(path) || existsSync(path);
  return { files, encryptedSecrets, uses: await UseIndex.of(uses, resolver.stores, fileExists) };
}

/** The references of the trees that an input lies in, and of the input itself. */
export async function findUsesAround({ sources, folders }: Input, services: StageServices): Promise<UseIndex> {
  const { workspace } = services.resolver.stores;
  // Where there is no project and no git, the working directory stands for the tree.
  const roots = folders.map((folder) => workspace.rootOf(folder)).filter((root) => workspace.contains(root));
  const namedFiles = sources.flatMap(({ realPath, isGitIgnored }) => (isGitIgnored ? [] : (realPath ?? [])));
  return (await surveyTree({ roots, namedFiles }, services)).uses;
}

/** A packaged helm chart is a tar file in gzip, and its templates stand in it as they are. */
async function unpack(bytes: Buffer): Promise<Buffer> {
  if (!bytes.subarray(0, GZIP_START.length).equals(GZIP_START)) return bytes;
  const { gunzipSync } = await import('node:zlib');
  try {
    return gunzipSync(bytes, { maxOutputLength: LIMITS.inputBytes });
  } catch {
    return bytes;
  }
}

function toSurveyedFile(walked: WalkedFile, bytes: Buffer, cwd: string): SurveyedFile {
  const { path, realPath, isGitIgnored } = walked;
  const name = slashedRelative(cwd, path);
  const text = decodeLeniently(bytes);
  const rawEncoding = isYamlOrJson(path) ? undefined : 'utf8';
  return {
    ...walked,
    source: { name, text, path: name, realPath, folder: dirname(path), rawEncoding, isGitIgnored },
    encryptedContent: containsSopsCiphertext(text) ? bytes : undefined,
    isIncidental: isGitIgnored || INCIDENTAL_NAME.test(basename(path)),
  };
}

/** Bytes that are no text become spaces, so that a reference among them ends where they begin. */
function decodeLeniently(bytes: Buffer): string {
  let utf8 = bytes;
  try {
    utf8 = withoutByteOrderMark(bytes);
  } catch {
    // It only begins like UTF-16.
  }
  return utf8.toString().replace(/[\0\ufffd]/g, ' ');
}
