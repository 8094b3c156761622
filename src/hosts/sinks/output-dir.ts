import { existsSync, readdirSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { unescape as percentDecode } from 'node:querystring';
import { SecretRefError } from '../../core/errors.js';
import type { Report } from '../../core/report.js';
import { formatNames } from '../../core/util/format-names.js';
import { asBuffer } from '../../core/value.js';
import { MANIFEST_EXTENSION } from '../../manifest/file-names.js';
import { isWithin, realPath } from '../../system/paths.js';
import { Workspace } from '../../system/workspace.js';
import type { FileWrite } from '../../system/write-files.js';
import { writeFilesAtomically } from '../../system/write-files.js';
import { writePrivateFiles } from '../../system/write-private-files.js';
import type { Input } from '../sources/input.js';
import type { OutputFile, OutputStyle } from './output-files.js';
import { copyOfFile, filesFromStream, filesInTree, PRIVATE_MODE } from './output-files.js';

export interface OutputDirectory extends OutputStyle {
  readonly path: string;
}

/** Writes the input's tree, or a file for each resource of a stream. */
export function writeOutputDirectory(
  input: Input,
  texts: readonly string[],
  output: OutputDirectory,
  report: Report,
): void {
  const results = input.sources.flatMap((source, index) => {
    const toFiles = source.path === undefined ? filesFromStream : filesInTree;
    return toFiles(source, texts[index] ?? source.text, output, report);
  });
  const files = [...results, ...input.others.flatMap(({ path, relativePath }) => copyOfFile(path, relativePath))];
  if (report.failed) return;

  const writes = placeFiles(files, input, findStoreFiles(input, texts), output.path);
  // A temporary file with values in it would outlive a run that is killed.
  const holdsValues = output.holdsValues || files.some(({ mode, isCopy }) => mode === PRIVATE_MODE && !isCopy);
  if (holdsValues) writePrivateFiles(writes);
  else writeFilesAtomically(writes);

  const copies = files.filter(({ isCopy }) => isCopy).map(({ name }) => name);
  if (copies.length > 0) report.info(`copied as they are, since they are not resources: ${formatNames(copies)}`);
  if (output.holdsValues) warnOfCopiedReferences(files, report);
  if (input.sources.some(({ path }) => path === undefined)) warnOfStaleManifests(output.path, files, report);
}

/** A build of the output would deploy the references of generators and values files in the place of their values. */
function warnOfCopiedReferences(files: readonly OutputFile[], report: Report): void {
  const holdsReference = ({ name, content }: OutputFile): boolean =>
    !name.endsWith('.md') && /ref\+\w+:\/\//.test(asBuffer(content).toString('latin1'));
  const names = files.filter((file) => file.isCopy && holdsReference(file)).map(({ name }) => name);
  if (names.length === 0) return;
  report.warn(
    'invalid-reference',
    `these copies still hold references: ${formatNames(names)}; build a kustomization with -k DIR, and name a values file with -f`,
  );
}

/** A resource that has left the stream would go on being applied from the directory. */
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
