import { existsSync, lstatSync, readdirSync, rmSync } from 'node:fs';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { unescape as percentDecode } from 'node:querystring';
import { SecretRefError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { Report } from '../../core/report.js';
import { formatNames } from '../../core/util/format-names.js';
import { asBuffer } from '../../core/value.js';
import { isEnvFileName } from '../../manifest/embedded/env-file.js';
import { MANIFEST_EXTENSION } from '../../manifest/file-names.js';
import { isKustomizationFile } from '../../manifest/kustomization/kustomization.js';
import { listTracked } from '../../project/git/status.js';
import type { Input, InputSource } from '../../project/input.js';
import { isWithin, realPath, slashedRelative } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { Workspace } from '../../system/workspace.js';
import { type FileWrite, writeFilesAtomically } from '../../system/write-files.js';
import { writePrivateFiles } from '../../system/write-private-files.js';
import type { OutputFile, OutputStyle } from './output-files.js';
import { copyOfFile, filesFromStream, filesInTree, hasPlainSecretValues, PRIVATE_MODE } from './output-files.js';
import type { RecordedFile } from './output-record.js';
import { OutputRecord, RECORD_NAME } from './output-record.js';

interface TracedFile extends OutputFile {
  readonly origin: Pick<InputSource, 'path' | 'realPath' | 'folder'>;
}

export interface OutputDirectory extends OutputStyle {
  readonly path: string;
  /** The result has values that the input lacks. */
  readonly addsValues?: boolean;
  /** The result is meant to be committed, and may still hold references. */
  readonly isForGit?: boolean;
  /** The files and directories that were named as the input. */
  readonly namedPaths?: readonly string[];
}

/** Writes the input's tree, or a file for each resource of a stream. */
export async function writeOutputDirectory(
  input: Input,
  texts: readonly string[],
  output: OutputDirectory,
  report: Report,
): Promise<void> {
  const results = input.sources.flatMap((origin, index) => {
    const toFiles = origin.path === undefined ? filesFromStream : filesInTree;
    return toFiles(origin, texts[index] ?? origin.text, output, report).map((file) => ({ ...file, origin }));
  });
  const others = input.others
    // A copy of the input's rules for git could take back those that keep the values out.
    .filter(({ relativePath }) => !output.addsValues || basename(relativePath) !== RECORD_NAME)
    .flatMap((origin) => copyOfFile(origin.path, origin.relativePath).map((file) => ({ ...file, origin })));
  const files = [...results, ...others];
  if (output.addsValues && !output.isForGit) reportCopiedReferences(files, report);
  if (report.failed) return;

  const storeFiles = findStoreFiles(input, texts);
  const place = (placed: readonly OutputFile[]): FileWrite[] => placeFiles(placed, input, storeFiles, output.path);
  if (output.addsValues) await replaceEarlierOutput(input, files, output, place, report);
  else {
    // A temporary file with values in it would outlive a run that is killed.
    const write = output.holdsValues || files.some(isPrivateResult) ? writePrivateFiles : writeFilesAtomically;
    await write(place(files));
    if (input.sources.some(({ path }) => path === undefined)) warnOfStaleManifests(output.path, files, report);
  }
  const copies = files.filter(({ isCopy }) => isCopy).map(({ name }) => name);
  if (copies.length > 0) report.info(`copied as they are, since they are not resources: ${formatNames(copies)}`);
}

function isPrivateResult({ mode, isCopy }: OutputFile): boolean {
  return mode === PRIVATE_MODE && !isCopy;
}

/** Writes files with values where git will not take them, and removes those that an earlier run wrote for input that has gone. */
async function replaceEarlierOutput(
  input: Input,
  files: readonly TracedFile[],
  { path: shownRoot, isForGit, namedPaths = [] }: OutputDirectory,
  place: (files: readonly OutputFile[]) => FileWrite[],
  report: Report,
): Promise<void> {
  const root = realPath(resolve(shownRoot));
  const fromOf = ({ realPath: file, folder }: TracedFile['origin']): string =>
    (file ?? folder) === undefined ? '-' : slashedRelative(root, file ?? realPath(resolve(folder ?? '')));
  const record = new OutputRecord(root);
  const written = files.map(({ name, origin, content }) => ({
    name: name.replaceAll(sep, '/'),
    from: fromOf(origin),
    isFromStream: origin.path === undefined,
    isIgnored: !isForGit || (MANIFEST_EXTENSION.test(name) && holdsPlainSecret(name, content)),
  }));
  const stream = input.sources.find(({ path }) => path === undefined);
  const { stale, kept } = record.sortLeftovers(written, { stream: stream && fromOf(stream), namedPaths, shownRoot });
  const writes = place(files);
  // The list may have been edited, so a file is removed only where one could be written.
  const stalePaths = place(stale.map(({ name }) => ({ name, content: new Uint8Array() }))).map(({ path }) => path);
  const withValues = writes.filter((_write, index) => written[index]?.isIgnored && files[index]?.mode === PRIVATE_MODE);
  await requireUntracked(root, withValues);
  if (!record.exists && !isForGit) requireNoUnlistedValues(writes, input);

  const recordOf = (listed: readonly RecordedFile[]): FileWrite[] => [
    { path: join(root, RECORD_NAME), content: record.format(listed) },
  ];
  // The list comes first and loses a file last, so that a killed run leaves no value that git would take.
  await writePrivateFiles([...recordOf([...written, ...kept, ...stale]), ...writes]);
  if (stale.length === 0) return;
  for (const path of stalePaths) rmSync(path, { force: true });
  await writePrivateFiles(recordOf([...written, ...kept]));
  report.info(`removed, since the input no longer has them: ${formatNames(stale.map(({ name }) => name))}`);
}

/** No rule makes git ignore a file that it has already. */
async function requireUntracked(root: string, writes: readonly FileWrite[]): Promise<void> {
  const workTree = new Workspace(process.cwd()).workTreeOf(root);
  const tracked = workTree === undefined || writes.length === 0 ? undefined : await listTracked(workTree);
  const names = writes.filter(({ path }) => tracked?.has(path)).map(({ path }) => slashedRelative(process.cwd(), path));
  if (names.length === 0) return;
  throw new SecretRefError(
    'refused',
    `git tracks ${formatNames(names)}, and would commit the values; choose another directory. If values were committed there, rotate them`,
  );
}

/** Earlier versions kept no list, so their files can be told only by their mode and content, which is too little to remove one. */
function requireNoUnlistedValues(writes: readonly FileWrite[], { sources }: Input): void {
  const known = new Set([...writes.map(({ path }) => path), ...sources.map((source) => source.realPath)]);
  const folders = [...new Set(writes.map(({ path }) => dirname(path)))].filter((folder) => existsSync(folder));
  const unlisted = folders
    .flatMap((folder) => readdirSync(folder).map((name) => join(folder, name)))
    .filter((path) => MANIFEST_EXTENSION.test(path) && !known.has(path))
    .filter((path) => (lstatSync(path).mode & 0o777) === PRIVATE_MODE)
    .filter((path) => holdsPlainSecret(path, readRegularFile(path, LIMITS.inputBytes) ?? new Uint8Array()));
  if (unlisted.length === 0) return;
  const names = formatNames(unlisted.map((path) => slashedRelative(process.cwd(), path)));
  throw new SecretRefError(
    'conflict',
    `${names} would stay, with values that this input does not have; choose an empty directory, or if hydrate wrote them, delete them`,
  );
}

function holdsPlainSecret(name: string, content: Uint8Array): boolean {
  return hasPlainSecretValues({ name, text: asBuffer(content).toString() });
}

/** A build of the output would deploy the references of generators and values files in the place of their values. */
function reportCopiedReferences(files: readonly OutputFile[], report: Report): void {
  const isBuilt = files.some(({ name }) => isKustomizationFile(name));
  const holdsReference = ({ name, content }: OutputFile): boolean =>
    (isBuilt ? !name.endsWith('.md') : MANIFEST_EXTENSION.test(name) || isEnvFileName(name)) &&
    /^(?![ \t]*#).*?ref\+\w+:\/\//m.test(asBuffer(content).toString('latin1'));
  const names = files.filter((file) => file.isCopy && holdsReference(file)).map(({ name }) => name);
  if (names.length === 0) return;
  report.error(
    'invalid-reference',
    `${formatNames(names)} would be copied with references; build a kustomization with -k DIR, name a values file with -f, or leave them out with --exclude`,
  );
}

/** A resource that has left the stream would go on being applied. These files are for git, and may be the user's own. */
function warnOfStaleManifests(directory: string, files: readonly OutputFile[], report: Report): void {
  const written = new Set(files.map(({ name }) => name));
  const present = existsSync(directory) ? readdirSync(directory) : [];
  const stale = present.filter((name) => !name.startsWith('.') && MANIFEST_EXTENSION.test(name) && !written.has(name));
  if (stale.length > 0)
    report.warn('conflict', `${directory} also holds manifests that this run did not write: ${formatNames(stale)}`);
}

/** The SOPS files that references name before or after the run, which may hold the only copy of a value. */
function findStoreFiles({ sources, folders }: Input, texts: readonly string[]): Set<string> {
  const workspace = new Workspace(process.cwd(), folders);
  const storePathsIn = (text = ''): string[] =>
    Array.from(text.matchAll(/ref\+sops:\/\/([^\s?#+"',]+)/g), ([, path = '']) => path);
  const files = sources.flatMap(({ text, folder }, index) => {
    const paths = new Set([...storePathsIn(text), ...storePathsIn(texts[index])]);
    return [...paths].flatMap((path) => workspace.findCandidates(percentDecode(path), folder));
  });
  return new Set(files);
}

/** Throws if a file would replace the input or a store, or land outside the directory. */
function placeFiles(
  files: readonly OutputFile[],
  input: Input,
  storeFiles: ReadonlySet<string>,
  directory: string,
): FileWrite[] {
  const root = realPath(resolve(directory));
  const inputFiles = new Set([...input.sources, ...input.others].map((file) => file.realPath));
  // Which files kustomize or helmfile read is not known, so all that lie beside their own count as input.
  const isBuiltFromRoot = input.sources.some(
    ({ path, folder }) => path === undefined && folder !== undefined && realPath(resolve(folder)) === root,
  );
  const targets = new Set<string>();
  return files.map(({ name, content, mode }) => {
    const path = realPath(join(root, name));
    const shown = join(directory, name);
    if (inputFiles.has(path) || (isBuiltFromRoot && existsSync(path))) {
      throw new SecretRefError('usage', `--output-dir would replace the input file ${shown}; choose another directory`);
    }
    if (storeFiles.has(path) && existsSync(path)) {
      throw new SecretRefError('conflict', `--output-dir would replace the store ${shown}; keep the store elsewhere`);
    }
    if (targets.has(path))
      throw new SecretRefError('conflict', `two inputs would both be written to ${shown}; run them apart`);
    if (!isWithin(root, path))
      throw new SecretRefError('refused', `${shown} links to a place outside the output directory`);
    targets.add(path);
    return { path, content, mode };
  });
}
