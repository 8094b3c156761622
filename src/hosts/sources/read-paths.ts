import { closeSync, existsSync, openSync, statSync } from 'node:fs';
import { basename, dirname, join, relative, resolve, sep } from 'node:path';
import { SecretRefError, toSafeError } from '../../core/errors.js';
import { formatSize, LIMITS } from '../../core/limits.js';
import { withProgress } from '../../core/progress.js';
import type { Report } from '../../core/report.js';
import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { isYamlOrJson } from '../../manifest/file-names.js';
import { mayDefineSecret } from '../../manifest/parse-filters.js';
import type { Source } from '../../manifest/source.js';
import type { FileSelection } from '../../project/file-selection.js';
import type { Input, InputSource, OtherFile } from '../../project/input.js';
import { STDIN, streamSource, toFileSource, withoutUndecodable } from '../../project/input.js';
import { walkTree } from '../../project/walk.js';
import { hasReferenceMarker } from '../../reference/markers.js';
import { isWithin, pathIn, realPath } from '../../system/paths.js';
import { readToEnd } from '../../system/standard-streams.js';
import { Workspace } from '../../system/workspace.js';

export interface ReadOptions {
  readonly recursive?: boolean;
  /** A folder to leave out: the output directory. */
  readonly except?: string;
  /** Without it every YAML and JSON file counts. */
  readonly selection?: FileSelection;
  /** What has already been read from stdin. */
  readonly stdin?: Buffer;
}

/** A file is read once, however often it is named or linked to. */
interface WantedFile {
  readonly path: string;
  /** Its places in an output directory, by the absolute path at which it was met. */
  readonly places: Map<string, string>;
  foundInDirectory: boolean;
}

/** Reads files, directories and `-`. What cannot be read is reported, and the rest is still returned. */
export function readPaths(paths: readonly string[], report: Report, options: ReadOptions = {}): Input {
  return withoutUndecodable(readPathsOfAnyKind(paths, report, options), report);
}

/** The folders that the paths name or lie in. */
export function inputFoldersOf(paths: readonly string[]): string[] {
  return paths.filter((path) => path !== '-').map((path) => (isDirectory(path) ? path : dirname(path)));
}

/** Like `readPaths`, but a file that is not text is kept, with its `decodeError`. */
export function readPathsOfAnyKind(paths: readonly string[], report: Report, options: ReadOptions): Input {
  const { selection } = options;
  const folders = inputFoldersOf(paths);
  const { wanted, others } = collectFiles(paths, folders, report, options);
  const sources: InputSource[] = [];
  const charts = new Set<string>();
  let bytesLeft: number = LIMITS.inputBytes;
  for (const [real, file] of withProgress('reading files', [...wanted])) {
    const bytes = report.attempt({}, () => (real === '-' && options.stdin) || readInputBytes(file.path));
    if (!bytes) continue;
    bytesLeft -= bytes.length;
    if (bytesLeft < 0) {
      report.error('too-large', `the input is larger than ${formatSize(LIMITS.inputBytes)}; split it`);
      break;
    }
    if (real === '-') {
      sources.push(...streamSource(STDIN, bytes, report));
      continue;
    }
    const source = toFileSource(placeOfFile(real, file, selection), bytes);
    const maySkip = file.foundInDirectory || selection?.settings.skipsNamedFiles;
    const chart = maySkip && source.text.includes('{{') ? selection?.chartOfTemplate(real) : undefined;
    if (chart === undefined) sources.push(selection?.settings.followsGit ? asTextIfNoManifest(source) : source);
    else {
      charts.add(relative(process.cwd(), chart) || '.');
      for (const relativePath of file.places.values()) others.push({ path: file.path, realPath: real, relativePath });
    }
  }
  // Only what is copied lacks them. Any other command gets them later, as texts.
  if (charts.size > 0 && selection?.settings.isCopied)
    report.info(`skipped the helm templates of ${formatNames([...charts])}`);
  return { sources, others, folders };
}

/** An application's file in Latin-1, or one that git-crypt has locked, is no reason to refuse a tree. */
function asTextIfNoManifest(source: InputSource): InputSource {
  if (!source.decodeError || !source.foundInDirectory) return source;
  const text = source.text.replaceAll('\0', '');
  return mayDefineSecret(text) || hasReferenceMarker(text) ? source : { ...source, decodeError: undefined };
}

function placeOfFile(
  real: string,
  file: WantedFile,
  selection: FileSelection | undefined,
): Omit<InputSource, 'text' | 'encoding'> {
  const { path, places, foundInDirectory } = file;
  const [relativePath, ...linkedPaths] = new Set(places.values());
  // A pipe, as from `-f <(command)`, has no place in any tree.
  const isPipe = /^\/(?:dev\/(?:fd|stdin)|proc)\b/.test(real);
  return {
    name: path,
    path,
    realPath: isPipe ? undefined : real,
    folder: isPipe ? undefined : dirname(path),
    foldersUsing: isPipe ? undefined : foldersOfLink(path, real, selection),
    relativePath,
    linkedPaths,
    foundInDirectory,
    // Whoever names a file means it, whatever git thinks of it.
    isGitIgnored: foundInDirectory && selection?.isGitIgnored(real),
  };
}

/** A link may lead into another project, where the same relative path means another store. */
function foldersOfLink(path: string, real: string, selection: FileSelection | undefined): Source['foldersUsing'] {
  const workspace = selection?.settings.model.workspace;
  const folders = [dirname(path), dirname(real)];
  return workspace && workspace.rootOf(folders[0]) !== workspace.rootOf(folders[1]) ? () => folders : undefined;
}

function collectFiles(
  paths: readonly string[],
  folders: readonly string[],
  report: Report,
  options: ReadOptions,
): { readonly wanted: Map<string, WantedFile>; readonly others: OtherFile[] } {
  const { selection } = options;
  const wanted = new Map<string, WantedFile>();
  const others = new Map<string, OtherFile>();
  const want = (
    real: string,
    path: string,
    absolute: string,
    relativePath: string,
    foundInDirectory: boolean,
  ): void => {
    const file = getOrCreate(wanted, real, () => ({ path, places: new Map<string, string>(), foundInDirectory }));
    if (!file.places.has(absolute)) file.places.set(absolute, relativePath);
    file.foundInDirectory &&= foundInDirectory;
  };

  for (const path of paths) {
    if (path === '-') {
      want('-', path, path, path, false);
      continue;
    }
    if (!report.attempt({}, () => requireExisting(path))) continue;
    const absolute = resolve(path);
    const real = realPath(absolute);
    if (
      selection?.settings.skipsNamedFiles &&
      real !== selection.settings.model.workspace.rootOf(real) &&
      selection.isExcluded(real)
    ) {
      selection.skipped.excluded.add(real);
      report.info(`skipped ${path}, since it is excluded`);
    } else if (!isDirectory(path)) want(real, path, absolute, basename(path), false);
    else {
      const prefix = join(path, 'x').slice(0, -1);
      for (const file of listDirectory(path, folders, report, options)) {
        const { relativePath } = file;
        const place = absolute + sep + relativePath;
        if (isYamlOrJson(relativePath)) want(file.realPath, prefix + relativePath, place, relativePath, true);
        else if (!others.has(place)) others.set(place, { ...file, path: prefix + relativePath });
      }
    }
  }
  return { wanted, others: [...others.values()] };
}

/** The files of a directory that are input, in name order. It reports the links that are not followed. */
function listDirectory(
  named: string,
  folders: readonly string[],
  report: Report,
  { recursive = true, except, selection }: ReadOptions,
): Omit<OtherFile, 'path'>[] {
  const directory = realPath(resolve(named));
  const outputDirectory = except && realPath(resolve(except));
  const { model, isWholeProject, followsGit, gitIgnored, skipsNamedFiles } = selection?.settings ?? {};
  const workspace = model?.workspace ?? new Workspace(process.cwd(), folders);
  // An excluded directory that was named and is not skipped is wanted with all that is in it.
  const isWantedWhole = selection && directory !== workspace.rootOf(directory) && selection.isExcluded(directory);
  const isExcluded = (path: string): boolean => {
    if (isWantedWhole || !selection?.matchesExclude(path, dirname(path))) return false;
    selection.skipped.excluded.add(path);
    return true;
  };

  const mayEnter = (folder: string, name: string): boolean => {
    if (!recursive || name === 'node_modules' || folder === outputDirectory || isExcluded(folder)) return false;
    if (!isWholeProject && !followsGit) return !name.startsWith('.');
    if (gitIgnored?.has(folder)) {
      selection?.skipped.ignored.add(folder);
      return false;
    }
    if (!isWholeProject || !existsSync(join(folder, '.git'))) return true;
    const shown = relative(workspace.cwd, folder);
    report.info(`skipped ${shown}, which is a repository of its own; name it with -f to include it`);
    return false;
  };
  const entered = new Set([directory]);
  const entries = walkTree(directory, {
    entersFolder: (folder, name) => mayEnter(folder, name) && Boolean(entered.add(folder)),
    onFailure: (error) => report.addCaught(error),
  });

  return entries.flatMap(({ path, realPath: real, leadsTo }) => {
    if (isExcluded(path) || (path !== real && basename(path) === 'node_modules')) return [];
    const relativePath = path.slice(pathIn(directory, '').length);
    const advice = 'name it with -f if you mean it';
    if (path !== real && !isWithin(directory, real) && !workspace.contains(real)) {
      // It could point at a kubeconfig, which would pass for a resource.
      const message = `${join(named, relativePath)} links to a place outside the work tree; ${advice}`;
      if (isYamlOrJson(path)) report.error('refused', message);
      return [];
    }
    // Where nothing is copied or deployed, a link to a folder that is listed anyway hides nothing.
    if (leadsTo === 'folder' && !(skipsNamedFiles && entered.has(real))) {
      report.warn('invalid-input', `${join(named, relativePath)} links to a directory and is not followed; ${advice}`);
    }
    return leadsTo === 'file' ? [{ relativePath, realPath: real }] : [];
  });
}

function requireExisting(path: string): true {
  if (/^https?:\/\//.test(path)) throw new SecretRefError('usage', '-f takes no URL; download the file, or pipe it in');
  try {
    statSync(path);
    return true;
  } catch (error) {
    throw toSafeError(error, `reading ${path}`);
  }
}

function isDirectory(path: string): boolean {
  return existsSync(path) && statSync(path).isDirectory();
}

/** Reads a file, a pipe, or stdin for `-`. */
export function readInputBytes(path: string): Buffer {
  let descriptor = 0;
  try {
    if (path !== '-') descriptor = openSync(path, 'r');
    return readToEnd(descriptor, LIMITS.inputBytes);
  } catch (error) {
    throw toSafeError(error, `reading ${path === '-' ? STDIN : path}`);
  } finally {
    if (descriptor !== 0) closeSync(descriptor);
  }
}
