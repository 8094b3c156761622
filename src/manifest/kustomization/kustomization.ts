import { basename, resolve } from 'node:path';
import type { Node, ScalarNode } from '../../yaml/tree.js';
import { textAt } from '../../yaml/tree.js';
import type { Resource, TypeMeta } from '../resource.js';
import { IGNORE_ANNOTATION } from '../resource.js';
import { kustomizeField, kustomizeList, kustomizeScalars, kustomizeText } from './fields.js';
import { parseNestedYaml } from './nested-yaml.js';
import { textForKustomize } from './scalar-text.js';

export const KUSTOMIZATION_FILE_NAMES = ['kustomization.yaml', 'kustomization.yml', 'Kustomization'];

/** What a kustomization, a component or the config of a built-in plugin tells kustomize to do. Paths are absolute. */
export interface Kustomization {
  readonly resource: Resource;
  /** Its own file. It is undefined for one that came in a stream. */
  readonly file: string | undefined;
  /** Its paths are taken from here. */
  readonly folder: string;
  /** The files and folders under `resources` and `bases`, or the manifests that a ksops generator decrypts. */
  readonly resources: readonly string[];
  readonly components: readonly string[];
  /** The files and folders under `generators` and `transformers`. */
  readonly pluginPaths: readonly string[];
  /** The plugin configs that are written inline there. */
  readonly inlinePlugins: readonly Resource[];
  /** `namePrefix` and `nameSuffix`. */
  readonly nameAffixes: readonly string[];
  readonly generators: readonly KustomizeGenerator[];
  readonly patches: readonly KustomizePatch[];
  /** Each is a replacement, or a map with the `path` of a file of them. */
  readonly replacements: readonly Node[];
  readonly vars: readonly Node[];
}

export interface KustomizeGenerator {
  readonly kind: 'Secret' | 'ConfigMap';
  readonly node: Node;
  readonly name: string | undefined;
  readonly namespace: string | undefined;
  readonly behavior: string | undefined;
  /** What it makes is annotated `secretref.dev/ignore`. */
  readonly isIgnored: boolean;
  readonly literals: readonly ScalarNode[];
  readonly files: readonly GeneratorFile[];
}

export interface GeneratorFile {
  /** The item of `envs` or `files` that names it. */
  readonly item: ScalarNode;
  readonly writtenPath: string;
  readonly path: string;
  /** The key that gets the whole file. An env file has none. */
  readonly key?: string;
}

export interface KustomizePatch {
  readonly target?: ResourceSelector;
  readonly file?: string;
  /** The documents of an inline patch, or the operations of an inline JSON patch. */
  readonly inline?: readonly Resource[];
}

/** An absent field selects everything. kustomize takes each as a regular expression. */
export interface ResourceSelector {
  readonly kind?: string;
  readonly name?: string;
  readonly group?: string;
  readonly namespace?: string;
  readonly labelSelector?: string;
  /** It may pick less than the other fields say. */
  readonly hasOtherConditions?: boolean;
}

export function isKustomizationFile(path: string): boolean {
  return KUSTOMIZATION_FILE_NAMES.some((name) => path.endsWith(name) && basename(path) === name);
}

/** Whether it is the config of ksops, a plugin that decrypts SOPS files during the build. */
export function isKsops({ apiVersion, kind }: TypeMeta): boolean {
  return kind === 'ksops' && apiVersion?.startsWith('viaduct.ai/') === true;
}

export function readKustomization(resource: Resource, file: string | undefined, folder: string): Kustomization {
  const { root, kind } = resource;
  const pathsIn = (field: string): string[] =>
    kustomizeScalars(root, field)
      .filter(isLocalPath)
      .map(({ text }) => resolve(folder, text));
  const pluginEntries = [...kustomizeScalars(root, 'generators'), ...kustomizeScalars(root, 'transformers')];
  const generatorsIn = (field: string, generated: KustomizeGenerator['kind']): KustomizeGenerator[] => {
    const nodes = kind === `${generated}Generator` ? [root] : kustomizeList(root, field);
    return nodes.map((node) => readGenerator(node, generated, root, folder));
  };
  return {
    resource,
    file,
    folder,
    resources: isKsops(resource) ? pathsIn('files') : [...pathsIn('resources'), ...pathsIn('bases')],
    components: pathsIn('components'),
    pluginPaths: [...pathsIn('generators'), ...pathsIn('transformers')],
    inlinePlugins: pluginEntries.filter(isInlineYaml).flatMap((node) => parseInline(resource, node)),
    nameAffixes: ['namePrefix', 'nameSuffix', 'prefix', 'suffix'].flatMap((field) => kustomizeText(root, field) ?? []),
    generators: [...generatorsIn('secretGenerator', 'Secret'), ...generatorsIn('configMapGenerator', 'ConfigMap')],
    patches: readPatches(resource, folder),
    replacements: kustomizeList(root, 'replacements'),
    vars: kustomizeList(root, 'vars'),
  };
}

export function readSelector(node: Node | undefined): ResourceSelector {
  const [kind, name, group, namespace, labelSelector] = ['kind', 'name', 'group', 'namespace', 'labelSelector'].map(
    (field) => kustomizeText(node, field),
  );
  return {
    kind,
    name,
    group,
    namespace,
    labelSelector,
    hasOtherConditions: kustomizeText(node, 'annotationSelector') !== undefined,
  };
}

function readGenerator(node: Node, kind: KustomizeGenerator['kind'], root: Node, folder: string): KustomizeGenerator {
  const metadata = kustomizeField(node, 'metadata');
  const annotationMaps = [
    kustomizeField(kustomizeField(node, 'options'), 'annotations'),
    kustomizeField(kustomizeField(root, 'generatorOptions'), 'annotations'),
    kustomizeField(root, 'commonAnnotations'),
  ];
  const envFiles = [...kustomizeScalars(node, 'envs'), ...kustomizeScalars(node, 'env')].map((item) => ({
    item,
    writtenPath: item.text,
    path: resolve(folder, item.text),
  }));
  const wholeFiles = kustomizeScalars(node, 'files').map((item) => {
    const separator = item.text.indexOf('=');
    const writtenPath = item.text.slice(separator + 1);
    const key = separator === -1 ? basename(writtenPath) : item.text.slice(0, separator);
    return { item, writtenPath, path: resolve(folder, writtenPath), key };
  });
  return {
    kind,
    node,
    name: kustomizeText(node, 'name') ?? kustomizeText(metadata, 'name'),
    namespace: kustomizeText(node, 'namespace') ?? kustomizeText(metadata, 'namespace'),
    behavior: kustomizeText(node, 'behavior'),
    isIgnored: annotationMaps.some((annotations) => textAt(annotations, IGNORE_ANNOTATION) === 'true'),
    literals: kustomizeScalars(node, 'literals'),
    files: [...envFiles, ...wholeFiles].filter(
      ({ item }) => !URL_START.test(item.text.slice(item.text.indexOf('=') + 1)),
    ),
  };
}

function readPatches(resource: Resource, folder: string): KustomizePatch[] {
  const { root, kind } = resource;
  const fromPathOrText = (node: ScalarNode): KustomizePatch =>
    isInlineYaml(node) ? { inline: parseInline(resource, node) } : { file: resolve(folder, node.text) };
  const fromEntry = (entry: Node, isTrimmed: boolean): KustomizePatch => {
    if (entry.kind === 'scalar') return fromPathOrText(entry);
    const targetNode = kustomizeField(entry, 'target');
    const target = targetNode?.kind === 'map' ? readSelector(targetNode) : undefined;
    const path = kustomizeText(entry, 'path');
    if (path !== undefined) return { target, file: resolve(folder, path) };
    const [text] = [...kustomizeScalars(entry, 'patch'), ...kustomizeScalars(entry, 'jsonOp')];
    return { target, inline: text && parseInline(resource, text, isTrimmed) };
  };

  if (kind === 'PatchTransformer') return [fromEntry(root, true)];
  if (kind === 'PatchJson6902Transformer') return [fromEntry(root, false)];
  if (kind === 'PatchStrategicMergeTransformer') {
    return [...kustomizeScalars(root, 'paths'), ...kustomizeScalars(root, 'patches')].map(fromPathOrText);
  }
  return [
    ...kustomizeScalars(root, 'patchesStrategicMerge').map(fromPathOrText),
    ...kustomizeList(root, 'patches').map((entry) => fromEntry(entry, true)),
    ...kustomizeList(root, 'patchesJson6902').map((entry) => fromEntry(entry, false)),
  ];
}

/** kustomize trims some kinds of inline patch, so a block at the end of one loses its line break. */
function parseInline(resource: Resource, node: ScalarNode, isTrimmed = false): Resource[] {
  const text = textForKustomize(resource.source.text, node);
  return parseNestedYaml({ resource, node }, isTrimmed ? text.trimEnd() : text);
}

const URL_START = /^(?:[a-z]+:\/\/|git@|git::|github\.com[/:])/i;

function isLocalPath(node: ScalarNode): boolean {
  return !isInlineYaml(node) && !URL_START.test(node.text);
}

/** Where a path or a document may stand, only a document has a line break or a key. */
function isInlineYaml({ text }: ScalarNode): boolean {
  return /\n|: |^\s*\{/.test(text);
}
