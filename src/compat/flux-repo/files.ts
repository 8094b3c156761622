import { existsSync, mkdtempSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join, normalize, resolve } from 'node:path';
import { LIMITS } from '../../core/limits.js';
import type { Report } from '../../core/report.js';
import { writeInPlace } from '../../hosts/sinks/in-place.js';
import { writeOutputDirectory } from '../../hosts/sinks/output-dir.js';
import type { Input, InputSource } from '../../hosts/sources/input.js';
import { readPaths } from '../../hosts/sources/read-paths.js';
import { realPath } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { Workspace } from '../../system/workspace.js';

/** Matches a `kind` at the top level of YAML or anywhere in JSON, and a Secret's kind at any depth. */
const NAMES_A_KIND = /^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?kind\s*:|"kind"\s*:\s*"|kind["']?\s*:\s*["']?[Ss]ecret\b/m;
const NEVER_MANIFEST = /\.(?:enc|md)$/i;

export function workspaceFor(path: string): Workspace {
  const isFolder = path !== '-' && existsSync(path) && statSync(path).isDirectory();
  return new Workspace(process.cwd(), [isFolder ? path : dirname(path)]);
}

/** flux-repo takes a manifest whatever its extension, so a Secret in `db.yaml.in` must not be copied in clear. */
export function readManifests(path: string, report: Report, except = ''): Input {
  const { sources, others, folders } = readPaths([path], report, { except });
  const manifests = others.filter((file) => report.attempt({}, () => isManifest(file.path)));
  const more = manifests.flatMap(({ path, relativePath }) =>
    readPaths([path], report).sources.map((source) => ({ ...source, relativePath, foundInDirectory: true })),
  );
  return {
    sources: [...sources.map(placedAsTyped), ...more].sort((a, b) => (a.name < b.name ? -1 : 1)),
    others: others.filter((file) => !manifests.includes(file)),
    folders,
  };
}

/** Writes the output directory, which may be the input's own, and gives the lines that flux-repo prints. */
export function writeManifests(
  input: Input,
  texts: readonly string[],
  output: { readonly folder?: string; readonly storeFile?: string },
  report: Report,
): string {
  const folder = output.folder || mkdtempSync(join(tmpdir(), 'flux-repo-'));
  const isAt = (relativePath: string | undefined, file: string | undefined): boolean =>
    relativePath !== undefined &&
    file !== undefined &&
    realPath(resolve(folder, relativePath)) === realPath(resolve(file));

  if (input.sources.some(({ relativePath, path }) => isAt(relativePath, path))) writeInPlace(input.sources, texts);
  else {
    // A file of the input must not be copied over the store that has just been written.
    const others = input.others.filter(({ relativePath }) => !isAt(relativePath, output.storeFile));
    writeOutputDirectory({ ...input, others }, texts, { path: folder, format: undefined, holdsValues: false }, report);
  }
  const files = input.sources.flatMap(({ path, relativePath }) =>
    relativePath === undefined ? [] : [`Wrote ${path} to ${join(folder, relativePath)}\n`],
  );
  return `${files.join('')}Wrote to ${folder}\n`;
}

function isManifest(path: string): boolean {
  const bytes = NEVER_MANIFEST.test(path) ? undefined : readRegularFile(path, LIMITS.inputBytes);
  // Without its NULs, UTF-16 reads as ASCII.
  return bytes !== undefined && NAMES_A_KIND.test(bytes.toString('latin1').replaceAll('\0', ''));
}

/** A single file keeps its whole path below the output directory, unless that would lead out of it. */
function placedAsTyped(source: InputSource): InputSource {
  if (source.foundInDirectory || source.path === undefined) return source;
  const path = normalize(source.path).replace(/^(?:[A-Za-z]:)?[\\/]+/, '');
  return { ...source, relativePath: /^\.\.[\\/]/.test(path) ? basename(path) : path };
}
