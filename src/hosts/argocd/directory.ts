import { dirname } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import type { Report } from '../../core/report.js';
import { hasContent } from '../../manifest/split/documents.js';
import type { RawDocument } from '../../manifest/split/raw-document.js';
import { headerOf, parseRawDocument, rawDocumentsOf } from '../../manifest/split/raw-document.js';
import type { Input, InputSource } from '../../project/input.js';
import { toFileSource } from '../../project/input.js';
import { createDirectoryTest, SKIP_MARK } from '../../project/routes/argocd-directory.js';
import { walkTree } from '../../project/walk.js';
import { realPath, slashedRelative } from '../../system/paths.js';
import { YamlError } from '../../yaml/syntax-error.js';
import { isNull } from '../../yaml/tree.js';
import { readInputBytes } from '../sources/read-paths.js';
import type { DirectorySettings } from './settings.js';

/** The manifests that Argo CD takes from the working directory. Its choice differs from kubectl's, and from `-f`'s. */
export function readDirectory(settings: DirectorySettings, report: Report): Input {
  const { recurse = false } = settings;
  const isTaken = createDirectoryTest(settings);
  const folder = realPath(process.cwd());
  const entries = walkTree(folder, { entersFolder: () => recurse, onFailure: (error) => report.addCaught(error) });
  const sources = entries.flatMap(({ path, realPath: real, leadsTo }) => {
    const name = slashedRelative(folder, path);
    if (leadsTo !== 'file' || !isTaken(name)) return [];
    const source = toFileSource({ name, path: name, realPath: real, folder: dirname(name) }, readInputBytes(path));
    return !source.text.includes(SKIP_MARK) && report.attempt({ source }, () => holdsManifests(source)) ? [source] : [];
  });
  return { sources, others: [], folders: ['.'] };
}

/** A file of other data is left out. One that may be a broken manifest is an error, or its resources would be pruned. */
function holdsManifests(source: InputSource): boolean {
  const { name, text } = source;
  if (name.endsWith('.jsonnet')) {
    const wayOn = 'move it to an app without the plugin, or exclude it in the parameter "directory"';
    throw new SecretRefError('refused', `the plugin cannot render jsonnet; ${wayOn}`);
  }
  const flaws = rawDocumentsOf(source).flatMap(flawOf);
  const flaw = flaws.find(Boolean);
  if (!flaw) return flaws.length > 0;
  const looksLikeManifest = name.endsWith('.json')
    ? text.includes('"apiVersion"')
    : ['apiVersion:', 'kind:', 'metadata:'].every((field) => text.includes(field));
  if (flaws[0] && !looksLikeManifest) return false;
  throw flaw;
}

/** Why a document is no resource, or undefined if it is one. An empty document gives nothing at all. */
function flawOf(document: RawDocument, index: number): (SecretRefError | undefined)[] {
  if (!hasContent(document.text)) return [];
  if (document.header?.kind) return [undefined];
  try {
    const root = parseRawDocument(document);
    if (!root || isNull(root)) return [];
    if (headerOf(root).kind) return [undefined];
    return [new SecretRefError('invalid-input', `document ${index + 1} has no kind, so Argo CD cannot take it`)];
  } catch (error) {
    if (error instanceof YamlError) return [error];
    throw error;
  }
}
