import { existsSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import type { Source } from '../../manifest/source.js';
import { hasReferenceMarker } from '../../reference/markers.js';
import { parseYaml } from '../../yaml/parse.js';
import type { Node } from '../../yaml/tree.js';
import { nodeAt, textAt } from '../../yaml/tree.js';
import { CHART_FILE } from '../chart-files.js';
import { readTextOrNothing } from '../read-if-small.js';
import type { TreeEntry } from '../walk.js';
import { walkTree } from '../walk.js';
import type { GivenIndex } from './given-index.js';

/**
 * The files under a folder that are the user's own. That leaves out what git ignores, submodules, vendor folders, and
 * the charts that helm or kustomize has fetched. A chart that was copied to any other place cannot be told from one's own.
 */
export function listOwnFiles(top: string, ignored: ReadonlySet<string> = new Set()): TreeEntry[] {
  const isWorkTree = existsSync(join(top, '.git'));
  const isOwn = (folder: string, name: string): boolean =>
    !isVendorFolder(name) &&
    !ignored.has(folder) &&
    !(isWorkTree && existsSync(join(folder, '.git'))) &&
    !isFetchedChart(folder);
  return walkTree(top, { entersFolder: isOwn }).filter(({ leadsTo }) => leadsTo === 'file');
}

/** Whether it is a usual name for a folder of other people's code. */
export function isVendorFolder(name: string): boolean {
  return /^(?:node_modules|vendor(?:ed)?|(?:third|3rd)[-_]?party)$/i.test(name);
}

/** Adds the charts among these files. Their values are for their subcharts too, and their templates only for `audience`. */
export function addOwnCharts(index: GivenIndex, files: readonly TreeEntry[], audience: 'all' | 'own'): void {
  const folders = new Set(files.filter(({ path }) => basename(path) === CHART_FILE).map(({ path }) => dirname(path)));
  const names = new Set([...folders].flatMap((folder) => textAt(readYaml(join(folder, CHART_FILE)), 'name') ?? []));
  for (const name of names) index.ownCharts.add(name);
  for (const dependency of [...folders].flatMap(dependenciesOf)) {
    const alias = textAt(dependency, 'alias');
    if (alias && !isRemote(dependency) && names.has(textAt(dependency, 'name') ?? '')) index.ownCharts.add(alias);
  }

  for (const entry of folders.size > 0 ? files : []) {
    let folder = dirname(entry.path);
    while (!folders.has(folder) && folder !== dirname(folder)) folder = dirname(folder);
    const source =
      folders.has(folder) && !/\.md$|^NOTES\.txt$/.test(basename(entry.path)) && readIfItGives(entry.realPath);
    if (!source) continue;
    if (entry.path === join(folder, 'values.yaml')) index.addValues(source);
    else index.addChartFile(source, audience);
  }
}

/** A file's text, if that may hold a reference or ciphertext. */
export function readIfItGives(realPath: string): Source | undefined {
  const text = readTextOrNothing(realPath);
  return hasReferenceMarker(text) || containsSopsCiphertext(text) ? { name: realPath, realPath, text } : undefined;
}

/** helm unpacks a dependency into its parent's `charts/NAME`, and kustomize a chart into `NAME-VERSION/NAME`. */
function isFetchedChart(folder: string): boolean {
  const parent = dirname(folder);
  const mayBeSubchart = basename(parent) === 'charts';
  if (!mayBeSubchart && !basename(parent).startsWith(`${basename(folder)}-`)) return false;
  const chart = readYaml(join(folder, CHART_FILE));
  if (!chart) return false;
  if (!mayBeSubchart) return /^-v?\d+\.\d/.test(basename(parent).slice(basename(folder).length));
  const names = [basename(folder), textAt(chart, 'name')];
  return dependenciesOf(dirname(parent)).some((each) => isRemote(each) && names.includes(textAt(each, 'name')));
}

function dependenciesOf(chart: string): Node[] {
  return [CHART_FILE, 'requirements.yaml'].flatMap((name) => {
    const list = nodeAt(readYaml(join(chart, name)), 'dependencies');
    return list?.kind === 'list' ? list.items : [];
  });
}

function isRemote(dependency: Node): boolean {
  return !/^(?:file:\/\/|$)/.test(textAt(dependency, 'repository') ?? '');
}

function readYaml(path: string): Node | undefined {
  try {
    const text = readTextOrNothing(path);
    return text === '' ? undefined : parseYaml(text)[0];
  } catch (error) {
    if (error instanceof SecretRefError) return undefined;
    throw error;
  }
}
