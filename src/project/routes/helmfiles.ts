import { basename, dirname, join, resolve, sep } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { matchesPieces } from '../../core/util/wildcards.js';
import { parseYaml } from '../../yaml/parse.js';
import { effectivePairs, type Node, resolveAlias, textAt } from '../../yaml/tree.js';
import { readTextOrNothing } from '../read-if-small.js';
import type { TreeEntry } from '../walk.js';

/** One helmfile, with its bases. Paths are real. */
export interface Helmfile {
  readonly file: string;
  /** The helmfile or folder that the user runs, which is this one or includes it. */
  readonly top: string;
  /** Where helmfile stands while it renders these releases, and so where it seeks the file of a reference. */
  readonly workingFolder: string;
  readonly takes: readonly HelmfileInput[];
  /** Whether `takes` is all that it reads. A template may name files that only a run can tell. */
  readonly isComplete: boolean;
}

export interface HelmfileInput {
  /** A file, or a local chart's folder. */
  readonly path: string;
  /**
   * helmfile resolves the references in `state` (the helmfile and its bases), `values` and `secrets`, and those of an
   * `environment` file once a template has put them there. It passes a `chart` and any `other` file on as they are.
   */
  readonly role: 'state' | 'values' | 'secrets' | 'environment' | 'chart' | 'other';
  /** It is false where the path only fits a template, or the file only looks like a helmfile. */
  readonly isCertain: boolean;
}

export interface HelmfileReading {
  readonly helmfiles: readonly Helmfile[];
  /** One for each helmfile that is malformed or circular. `reason` completes "it …". */
  readonly skipped: readonly { readonly file: string; readonly reason: string }[];
}

const YAML_NAME = /\.ya?ml(?:\.gotmpl)?$/;
const HELMFILE_NAME = /^(?:.*[.-])?helmfile(?:[.-].*)?\.ya?ml(?:\.gotmpl)?$/;
const HELMFILE_KEY = /^(?:releases|helmfiles):/m;
/** With one of these too, a file of another name is a helmfile. helmwave's files are much the same. */
const TELLING_KEY = /^(?:helmDefaults|repositories|bases|helmfiles):/m;
/** Most of a tree's YAML lies in these, which spares reading it. */
const IN_CHART = /[\\/](?:templates|crds)[\\/]/;
const PASTED_FILE = /^\{\{-?\s*readFile\s+"([^"*]+)"\s*-?\}\}/gm;
/** Stands for text that a template fills in. It is valid in any YAML scalar, as are the names that `withoutActions` gives. */
const UNKNOWN = '_UNKNOWN_';
const ENVIRONMENT = '_Environment.Name_';

/**
 * Reads the helmfiles among the files of a tree, without running their templates. With `start`, a file or folder as
 * `helmfile -f` takes it, only what that run would read is read.
 */
export function readHelmfiles(
  entries: readonly TreeEntry[],
  start?: { readonly path: string; readonly cwd: string },
): HelmfileReading {
  const reader = new HelmfileReader(entries);
  if (start) reader.visit(start.path, { top: start.path, workingFolder: start.cwd, isCertain: true, chain: [] });
  else reader.visitAll();
  return reader.result();
}

/** How a helmfile was reached. `chain` has the helmfiles that include it. */
interface Visit extends Pick<Helmfile, 'top' | 'workingFolder'> {
  readonly isCertain: boolean;
  readonly chain: readonly string[];
}

class HelmfileReader {
  private readonly realPaths = new Map<string, string>();
  private readonly folders = new Set<string>();
  private readonly texts = new Map<string, string>();
  private readonly helmfiles = new Map<string, Helmfile>();
  private readonly skipped = new Map<string, string>();
  /** The files that are a base or a sub-helmfile of another, and so are not run from their own folder. */
  private readonly included = new Set<string>();

  constructor(entries: readonly TreeEntry[]) {
    for (const { path, realPath, leadsTo } of entries) {
      if (leadsTo === 'nothing') continue;
      this.realPaths.set(path, realPath);
      if (leadsTo === 'folder') this.folders.add(path);
      for (let folder = dirname(path); !this.folders.has(folder); folder = dirname(folder)) this.folders.add(folder);
    }
  }

  visitAll(): void {
    const tops = new Map<string, boolean>();
    for (const path of this.realPaths.keys()) {
      if (!YAML_NAME.test(path)) continue;
      if (basename(dirname(path)) === 'helmfile.d') tops.set(dirname(path), true);
      else if (HELMFILE_NAME.test(basename(path))) tops.set(path, true);
      else if (!IN_CHART.test(path) && HELMFILE_KEY.test(this.textOf(path)))
        tops.set(path, TELLING_KEY.test(this.textOf(path)) && !path.includes('helmwave'));
    }
    for (const [top, isCertain] of tops) this.visit(top, { top, workingFolder: dirname(top), isCertain, chain: [] });
  }

  result(): HelmfileReading {
    return {
      helmfiles: [...this.helmfiles.values()].filter(({ top }) => !this.included.has(top)),
      skipped: [...this.skipped].map(([file, reason]) => ({ file, reason })),
    };
  }

  /** helmfile changes to the folder of a single file. For a folder of several, it stays where it is. */
  visit(path: string, visit: Visit): void {
    const files = this.folders.has(path)
      ? this.find(join(path, '*')).filter((each) => YAML_NAME.test(each) && !this.folders.has(each))
      : [path];
    for (const file of files) {
      if (visit.chain.includes(file)) {
        // The circle is met again from each of its other members.
        if (visit.isCertain && !visit.chain.some((each) => this.skipped.has(each)))
          this.skipped.set(file, 'includes itself');
        continue;
      }
      if (visit.chain.length > 0 && visit.isCertain) this.included.add(file).add(path);
      this.readHelmfile(file, files.length > 1 ? visit : { ...visit, workingFolder: dirname(file) });
    }
  }

  private readHelmfile(file: string, visit: Visit): void {
    const { top, workingFolder } = visit;
    const id = [file, top, workingFolder].join('\0');
    if (this.helmfiles.has(id)) return;
    const takes: HelmfileInput[] = [];
    const helmfile = { file, top, workingFolder, takes, isComplete: true };
    this.helmfiles.set(id, helmfile);

    const documents: Node[] = [];
    /** Every path starts at the helmfile's folder, even one that a base names. */
    const locate = (written: string): { readonly path: string; readonly isCertain: boolean }[] => {
      const environments = ['default', ...keysUnder(documents, 'environments').map(([name]) => name)];
      const spellings = new Set(environments.map((name) => written.replaceAll(ENVIRONMENT, name)));
      if (written.includes(UNKNOWN)) helmfile.isComplete = false;
      // A path that is all template would fit every file.
      if (!/[\w-]/.test(written.replaceAll(UNKNOWN, ''))) return [];
      return [...spellings].flatMap((spelling) =>
        this.find(resolve(dirname(file), spelling.replaceAll(UNKNOWN, '*'))).map((path) => ({
          path,
          isCertain: visit.isCertain && !spelling.includes(UNKNOWN),
        })),
      );
    };
    const take = (role: HelmfileInput['role'], written: readonly string[]): void => {
      for (const { path, isCertain } of written.flatMap(locate)) {
        if (this.folders.has(path) === (role === 'chart')) takes.push({ path: this.realOf(path), role, isCertain });
      }
    };

    const layers = new Map([[file, visit.isCertain]]);
    // A map's loop also visits what is added while it runs.
    for (const [layer, isCertain] of layers) {
      takes.push({ path: this.realOf(layer), role: 'state', isCertain });
      const own = this.parse(layer, dirname(file), isCertain);
      if (!own || /\b(?:readFile|readDir\w*|exec|include)\b/.test(this.textOf(layer))) helmfile.isComplete = false;
      documents.push(...(own ?? []));
      for (const base of textsUnder(own ?? [], 'bases').flatMap(locate)) {
        if (base.path === file && base.isCertain) this.skipped.set(file, 'is its own base');
        if (layers.has(base.path)) continue;
        layers.set(base.path, base.isCertain);
        this.included.add(base.path);
      }
    }

    const environments = keysUnder(documents, 'environments').map(([, node]) => node);
    const nested = itemsUnder(documents, 'helmfiles');
    take('environment', textsUnder([...documents, ...environments, ...nested], 'values'));
    take('secrets', textsUnder(environments, 'secrets'));
    const templates = keysUnder(documents, 'templates');
    for (const release of itemsUnder(documents, 'releases')) {
      const parts = withInherited(release, templates);
      const field = (name: string): string | undefined => parts.map((part) => textAt(part, name)).find(Boolean);
      const fill = (text: string): string =>
        text.replace(/_Release\.(Name|Namespace)_/g, (_, name: string) => field(name.toLowerCase()) ?? UNKNOWN);
      const pathsOf = (...keys: string[]): string[] =>
        keys.flatMap((key) => textsUnder(parts, key)).map((path) => fill((field('valuesPathPrefix') ?? '') + path));
      take('values', pathsOf('values', 'valuesTemplate'));
      take('secrets', pathsOf('secrets'));
      take('other', pathsOf('strategicMergePatches', 'jsonPatches', 'transformers'));
      const setFiles = itemsUnder(parts, 'set').flatMap((entry) => textAt(entry, 'file') ?? []);
      take('other', setFiles.map(fill));
      const charts = [release, ...itemsUnder(parts, 'dependencies')].map((each) => textAt(each, 'chart'));
      take(
        'chart',
        [...new Set([field('chart'), field('directory'), ...charts])].flatMap((chart) => chart ?? []).map(fill),
      );
    }

    const paths = nested.flatMap((entry) => textAt(entry) ?? textAt(entry, 'path') ?? []);
    for (const { path, isCertain } of paths.flatMap(locate)) {
      this.visit(path, { ...visit, isCertain, chain: [...visit.chain, file] });
    }
  }

  /** Gives undefined for a file that cannot be read. */
  private parse(file: string, folder: string, isCertain: boolean): Node[] | undefined {
    // Shared anchors are often pasted in from another file.
    const text = this.textOf(file).replace(PASTED_FILE, (action, written: string) => {
      const [path] = this.find(resolve(folder, written));
      if (path !== undefined) this.included.add(path);
      return path === undefined ? action : this.textOf(path);
    });
    try {
      return parseYaml(withoutActions(text));
    } catch (error) {
      if (!(error instanceof SecretRefError)) throw error;
      if (isCertain) this.skipped.set(file, text.includes('{{') ? 'is YAML only once it has run' : 'is not valid YAML');
      return undefined;
    }
  }

  private textOf(file: string): string {
    return getOrCreate(this.texts, file, () => readTextOrNothing(file));
  }

  private realOf(path: string): string {
    return this.realPaths.get(path) ?? path;
  }

  /** The files and folders of the tree that fit a path, in which `*` matches within one segment. */
  private find(glob: string): string[] {
    if (!glob.includes('*')) return this.realPaths.has(glob) || this.folders.has(glob) ? [glob] : [];
    const start = glob.slice(0, glob.indexOf('*'));
    const segments = glob.split(sep).map((segment) => segment.split('*'));
    const fits = (path: string): boolean => {
      const own = path.split(sep);
      return own.length === segments.length && own.every((name, index) => matchesPieces(segments[index] ?? [], name));
    };
    return [...new Set([...this.realPaths.keys(), ...this.folders])].filter(
      (path) => path.startsWith(start) && fits(path),
    );
  }
}

/** Drops the template actions that stand alone on a line or before a list's dash, so that every branch counts, and names the others. */
function withoutActions(text: string): string {
  const unwrapped = text.replace(/^([ \t]*)\{\{-? *if [^}\n]*\}\}([^{\n]*)\{\{-? *end *-?\}\}/gm, '$1$2');
  const marked = unwrapped
    .replace(/\{\{-?\s*`([^`]*)`\s*-?\}\}/g, '$1')
    .replace(/\{\{(?:(?!\{\{).)*?\}\}/gs, (action) => {
      const [, name] = /^\{\{-?\s*\$?\.(Environment\.Name|Release\.Name(?:space)?)\s*-?\}\}$/.exec(action) ?? [];
      return name ? `_${name}_` : UNKNOWN;
    });
  return marked.replace(new RegExp(`^([ \\t]*)(?:${UNKNOWN}[ \\t]*)+(?=\\r?$|- |#)`, 'gm'), '$1');
}

/** A release, followed by the templates that it inherits from. */
function withInherited(release: Node, templates: readonly (readonly [string, Node])[]): Node[] {
  const parts = new Set([release]);
  for (const part of parts) {
    const names = itemsUnder([part], 'inherit').map((entry) => textAt(entry, 'template'));
    for (const [name, template] of templates) if (names.includes(name)) parts.add(template);
  }
  return [...parts];
}

/** The branches of a template may each have the key, so every one of duplicates counts. */
function nodesUnder(parents: readonly Node[], key: string): Exclude<Node, { kind: 'alias' }>[] {
  return parents.map(resolveAlias).flatMap((parent) => {
    if (parent.kind !== 'map') return [];
    const pairs = new Set([...parent.pairs.filter(({ name }) => name === key), effectivePairs(parent).get(key)]);
    return [...pairs].flatMap((pair) => (pair ? [resolveAlias(pair.value)] : []));
  });
}

function itemsUnder(parents: readonly Node[], key: string): Node[] {
  return nodesUnder(parents, key).flatMap((node) => (node.kind === 'list' ? node.items : [node]));
}

function textsUnder(parents: readonly Node[], key: string): string[] {
  return itemsUnder(parents, key).flatMap((item) => textAt(item) ?? []);
}

function keysUnder(parents: readonly Node[], key: string): (readonly [string, Node])[] {
  const pairs = nodesUnder(parents, key).flatMap((node) => (node.kind === 'map' ? node.pairs : []));
  return pairs.map(({ name, value }) => [name, value]);
}
