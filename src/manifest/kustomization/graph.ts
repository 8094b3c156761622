import { dirname, join, resolve } from 'node:path';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { readResourcesAhead } from '../read.js';
import type { Resource, TypeMeta } from '../resource.js';
import { isSopsEncrypted } from '../resource.js';
import { fileOf, folderOf } from '../resource-file.js';
import type { Source } from '../source.js';
import { isList } from '../split/header.js';
import type { RawDocument } from '../split/raw-document.js';
import { kustomizeField } from './fields.js';
import type { Kustomization, KustomizeGenerator } from './kustomization.js';
import { isKsops, isKustomizationFile, KUSTOMIZATION_FILE_NAMES, readKustomization } from './kustomization.js';

/** The files that a graph is made from, as a host has read them. */
export interface KustomizationFiles {
  readonly cwd: string;
  /** The input, and the files around it that the host has read too. */
  readonly sources: readonly Source[];
  /** The real path of each path in a kustomization that goes through a symbolic link. */
  readonly realPaths: ReadonlyMap<string, string>;
  /** The kustomization files that say nothing of Secrets are left out, which saves parsing them. */
  readonly onlyWithSecrets?: boolean;
}

const MAY_CONCERN_SECRETS = /secret|stringData|target|generators|transformers|ref\+/i;
const CONFIG_IN_TEXT = /secretGenerator|kustomize\.config\.k8s\.io|\bbuiltin\b/i;

/** A run has several stages, and a source that none of them edits is parsed once. */
const configsBySource = new WeakMap<Source, Resource[]>();
const resourcesBySource = new WeakMap<Source, Resource[]>();
const kustomizationsByResource = new WeakMap<Resource, Map<string, Kustomization>>();

/** The kustomizations of a tree, and which of them build on which. */
export class KustomizationGraph {
  /** The configs of built-in plugins and of ksops count as kustomizations of their own, in the folder of the one that lists them. */
  readonly kustomizations: Kustomization[] = [];
  private readonly sourcesByPath = new Map<string, Source>();
  private readonly pluginsOf = new Map<Kustomization, Kustomization[]>();
  private readonly byFolder = new Map<string, Kustomization>();
  private usersByPath: Map<string, Kustomization[]> | undefined;
  private readonly stepsByFile = new Map<string, Kustomization[]>();

  constructor(private readonly files: KustomizationFiles) {
    for (const source of files.sources) if (source.realPath) this.sourcesByPath.set(source.realPath, source);
    const configs = files.sources.flatMap((source) => this.configsIn(source));
    const kustomizations = configs
      .filter((config) => !isPluginConfig(config))
      .map((config) => this.add(config, this.fileOf(config)));
    for (const each of kustomizations) if (each.file !== undefined) this.byFolder.set(each.folder, each);
    const listedPlugins = new Set(kustomizations.flatMap((each) => this.addPlugins(each)).map(({ file }) => file));
    for (const config of configs.filter(isPluginConfig)) {
      const file = this.fileOf(config);
      if (file === undefined || !listedPlugins.has(file)) this.add(config, file);
    }
  }

  get sources(): readonly Source[] {
    return this.files.sources;
  }

  fileOf(resource: Resource): string | undefined {
    return fileOf(resource, this.files.cwd);
  }

  realPathOf(path: string): string {
    return this.files.realPaths.get(path) ?? path;
  }

  sourceAt(path: string): Source | undefined {
    return this.sourcesByPath.get(this.realPathOf(path));
  }

  /** The documents of a file, which may also have come as the items of a ResourceList. */
  resourcesAt(path: string): Resource[] {
    const source = this.sourceAt(path);
    if (source) return allResourcesOf(source);
    const streams = this.files.sources.filter(({ realPath, text }) => !realPath && text.includes('ResourceList'));
    return streams.flatMap(allResourcesOf).filter((resource) => this.fileOf(resource) === path);
  }

  kustomizationIn(folder: string): Kustomization | undefined {
    return this.byFolder.get(this.realPathOf(folder));
  }

  /** The kustomization and the plugins that it lists. */
  withPlugins(kustomization: Kustomization): Kustomization[] {
    return [kustomization, ...(this.pluginsOf.get(kustomization) ?? [])];
  }

  /** Every kustomization that may act on what a file holds, in any build. It is empty for a file that is in none. */
  stepsActingOn(file: string): Kustomization[] {
    return getOrCreate(this.stepsByFile, file, () => {
      const steps = new Set(this.usersOf(file));
      // A set's loop also visits what is added while it runs.
      for (const step of steps) {
        const parents = [...this.usersOf(step.folder), ...this.usersOf(step.file)];
        for (const parent of parents) steps.add(parent);
      }
      // Components and plugins act on all that the kustomization which lists them has gathered.
      for (const step of steps) {
        const components = step.components.flatMap((folder) => this.kustomizationIn(folder) ?? []);
        for (const acting of [...components, ...this.withPlugins(step)]) steps.add(acting);
      }
      return [...steps];
    });
  }

  isPatchFile(file: string): boolean {
    return this.usersOf(file).some(({ patches }) =>
      patches.some((patch) => patch.file && this.realPathOf(patch.file) === file),
    );
  }

  isDecryptedByKsops(file: string): boolean {
    return this.usersOf(file).some(({ resource }) => isKsops(resource));
  }

  /** The first kustomization with a generator that reads the file. */
  generatorReading(file: string): Kustomization | undefined {
    const readsFile = ({ files }: KustomizeGenerator): boolean =>
      files.some(({ path }) => this.realPathOf(path) === file);
    return this.usersOf(file).find(({ generators }) => generators.some(readsFile));
  }

  private usersOf(path: string | undefined): Kustomization[] {
    this.usersByPath ??= this.indexUsers();
    return (path !== undefined && this.usersByPath.get(path)) || [];
  }

  private indexUsers(): Map<string, Kustomization[]> {
    const usersByPath = new Map<string, Kustomization[]>();
    for (const kustomization of this.kustomizations) {
      const { file, resources, components, pluginPaths, generators, patches } = kustomization;
      const generatorFiles = generators.flatMap((generator) => generator.files.map(({ path }) => path));
      const patchFiles = patches.map((patch) => patch.file);
      for (const path of [file, ...resources, ...components, ...pluginPaths, ...generatorFiles, ...patchFiles]) {
        if (path !== undefined) getOrCreate(usersByPath, this.realPathOf(path), () => []).push(kustomization);
      }
    }
    return usersByPath;
  }

  private configsIn(source: Source): Resource[] {
    if (source.realPath === undefined || !isKustomizationFile(source.realPath)) {
      return getOrCreate(configsBySource, source, () =>
        readResourcesAhead(source, mayBeConfig).resources.filter(isConfig),
      );
    }
    const isNeeded = !this.files.onlyWithSecrets || MAY_CONCERN_SECRETS.test(source.text);
    return isNeeded ? allResourcesOf(source).filter((resource) => !isSopsEncrypted(resource)) : [];
  }

  private addPlugins(kustomization: Kustomization): Kustomization[] {
    const { pluginPaths, inlinePlugins, folder, file } = kustomization;
    const pluginFiles = pluginPaths.flatMap((path) => this.kustomizationIn(path)?.resources ?? [path]);
    const inFiles = pluginFiles.flatMap((path) => this.resourcesAt(path)).filter(isPluginConfig);
    const plugins = [
      ...inFiles.map((config) => this.add(config, this.fileOf(config), folder)),
      ...inlinePlugins.filter(isPluginConfig).map((config) => this.add(config, file, folder)),
    ];
    this.pluginsOf.set(kustomization, plugins);
    return plugins;
  }

  private add(config: Resource, file: string | undefined, listingFolder?: string): Kustomization {
    const folder =
      listingFolder ?? (file === undefined ? resolve(this.files.cwd, folderOf(config) ?? '.') : dirname(file));
    const byListingFolder = getOrCreate(kustomizationsByResource, config, () => new Map<string, Kustomization>());
    const kustomization = getOrCreate(byListingFolder, folder, () => readKustomization(config, file, folder));
    this.kustomizations.push(kustomization);
    return kustomization;
  }
}

/** The paths at which the kustomization of a folder may lie. */
export function kustomizationFilesIn(folder: string): string[] {
  return KUSTOMIZATION_FILE_NAMES.map((name) => join(folder, name));
}

function allResourcesOf(source: Source): Resource[] {
  return getOrCreate(resourcesBySource, source, () => readResourcesAhead(source, () => true).resources);
}

function mayBeConfig({ header, text }: RawDocument): boolean {
  if (!header || isList(header)) return CONFIG_IN_TEXT.test(text);
  return header.keys.includes('secretGenerator') || isConfigType(header);
}

function isConfig(resource: Resource): boolean {
  if (isSopsEncrypted(resource)) return false;
  return isConfigType(resource) || kustomizeField(resource.root, 'secretGenerator') !== undefined;
}

function isConfigType(type: TypeMeta): boolean {
  return isPluginConfig(type) || type.apiVersion?.startsWith('kustomize.config.k8s.io/') === true;
}

function isPluginConfig({ apiVersion, kind }: TypeMeta): boolean {
  return apiVersion === 'builtin' || kind === 'SecretGenerator' || isKsops({ apiVersion, kind });
}
