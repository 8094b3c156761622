import { existsSync, readdirSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { unescape as percentDecode } from 'node:querystring';
import { SecretRefError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { Report } from '../../core/report.js';
import { formatNames } from '../../core/util/format-names.js';
import { asBuffer } from '../../core/value.js';
import { appliedCopies } from '../../functions/secrets/applied-copies.js';
import { isExposedValue, secretValues } from '../../functions/secrets/secret-values.js';
import { MANIFEST_EXTENSION } from '../../manifest/file-names.js';
import { mayHoldSecret } from '../../manifest/parse-filters.js';
import { readResources } from '../../manifest/read.js';
import { isSecret } from '../../manifest/resource.js';
import type { Source } from '../../manifest/source.js';
import { parseRawDocument } from '../../manifest/split/raw-document.js';
import { bytesOf, type Input, type InputSource } from '../../project/input.js';
import { isWithin, realPath } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { Workspace } from '../../system/workspace.js';
import { type FileWrite, writeFilesAtomically } from '../../system/write-files.js';
import { writePrivateFiles } from '../../system/write-private-files.js';
import { type Node, textAt } from '../../yaml/tree.js';
import { documentsOf, manifestsAmong, resourcesOf } from './documents.js';
import { type OutputFormat, toStream } from './stream.js';

/** A file for an output directory. */
interface OutputFile {
  /** Its path inside that directory. */
  readonly name: string;
  readonly content: Uint8Array;
  readonly mode?: number;
  readonly isCopy?: boolean;
}

interface OutputStyle {
  readonly format: OutputFormat | undefined;
  /** The function leaves values in Secrets and in whatever it changed. */
  readonly holdsValues: boolean;
}

const PRIVATE_MODE = 0o600;
const LONGEST_FILE_STEM = 200;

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

/** A file goes to its place in the tree, and to that of each link to it. */
function filesInTree(source: InputSource, text: string, style: OutputStyle, report: Report): OutputFile[] {
  const { path = '', relativePath = '', linkedPaths = [] } = source;
  const { format, holdsValues } = style;
  const names = [relativePath, ...linkedPaths];
  const isChanged = text !== source.text;
  if (source.rawEncoding) {
    // Who may read it was decided for the values that it had, and some may still be there.
    return names
      .flatMap((name) => copyOfFile(path, name))
      .map((copy) => (isChanged ? { ...copy, content: bytesOf(source, text), isCopy: false } : copy));
  }
  const result: Source = { name: source.name, text };
  const documents = documentsOf(result);
  // It is copied from the disk, since it may be the store that this run has just written.
  if (source.foundInDirectory && manifestsAmong(documents, result, report).length === 0 && !isChanged) {
    return names.flatMap((name) => copyOfFile(path, name));
  }
  const content = bytesOf(source, toStream([result], format, report));
  const isPrivate = holdsValues ? isChanged || documents.some(mayHoldSecret) : hasPlainSecretValues(result);
  return names.map((name) => ({
    name: withExtensionOf(format, name),
    content,
    mode: isPrivate ? PRIVATE_MODE : undefined,
  }));
}

/** A stream gives a file for each resource, named after it. */
function filesFromStream(
  source: InputSource,
  text: string,
  { format, holdsValues }: OutputStyle,
  report: Report,
): OutputFile[] {
  const result: Source = { name: source.name, text };
  const unchangedTexts = new Set(holdsValues ? resourcesOf(source).map((document) => document.text) : []);
  const takenNames = new Set<string>();
  return resourcesOf(result).map((document) => {
    const stem = fileStemOf(report.attempt({ source: result }, () => parseRawDocument(document)));
    const extension = format ?? (document.json ? 'json' : 'yaml');
    let name = `${stem}.${extension}`;
    for (let count = 2; takenNames.has(name); count++) name = `${stem}_${count}.${extension}`;
    takenNames.add(name);

    const alone = { name: source.name, text: document.text.replace(/^---[ \t]*\r?\n/, '') };
    const content = toStream([alone], format, report);
    const isPrivate = holdsValues
      ? !unchangedTexts.has(document.text) || mayHoldSecret(document)
      : hasPlainSecretValues(alone);
    return {
      name,
      content: Buffer.from(content.endsWith('\n') ? content : `${content}\n`),
      mode: isPrivate ? PRIVATE_MODE : undefined,
    };
  });
}

/** There is none if the file has gone since it was listed. */
function copyOfFile(path: string, name: string): OutputFile[] {
  const content = readRegularFile(path, LIMITS.inputBytes);
  return content ? [{ name, content, mode: statSync(path).mode & 0o777, isCopy: true }] : [];
}

/** A function that adds no values may still pass some through, as pin does, or sanitize with `--allow-mixed`. */
function hasPlainSecretValues(source: Source): boolean {
  const report = new Report();
  const secrets = readResources(source, mayHoldSecret).resources.filter(isSecret);
  const hasExposed = secrets.some(
    (secret) => appliedCopies(secret).length > 0 || secretValues(secret, report).some(isExposedValue),
  );
  // A value that cannot be read may be anything.
  return hasExposed || report.failed;
}

function withExtensionOf(format: OutputFormat | undefined, name: string): string {
  if (format === undefined) return name;
  const hasExtension = format === 'yaml' ? /\.ya?ml$/i.test(name) : /\.json$/i.test(name);
  return hasExtension ? name : `${name.replace(MANIFEST_EXTENSION, '')}.${format}`;
}

function fileStemOf(root: Node | undefined): string {
  const parts = [textAt(root, 'metadata', 'namespace'), textAt(root, 'kind'), textAt(root, 'metadata', 'name')];
  const stem = parts.filter(Boolean).join('_').toLowerCase();
  return stem.replace(/[^\w.-]|^\./g, '-').slice(0, LONGEST_FILE_STEM) || 'document';
}
