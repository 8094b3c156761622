import { resolve } from 'node:path';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { BlindSpot, BuildPart, DeployRoute } from '../../functions/pipeline/routes.js';
import { kustomizeField, kustomizeScalars } from '../../manifest/kustomization/fields.js';
import type { Kustomization } from '../../manifest/kustomization/kustomization.js';
import { isKsops, readKustomization } from '../../manifest/kustomization/kustomization.js';
import type { Resource } from '../../manifest/resource.js';
import { slashedRelative } from '../../system/paths.js';
import type { Node } from '../../yaml/tree.js';
import type { RouteTree } from './route-tree.js';

/** How a build takes each of its files. */
export type BuildFiles = ReadonlyMap<string, BuildPart>;

/** Lists the files that kustomize reads for a folder. Each folder is walked once, however many routes lead to it. */
export class BuildWalker {
  private readonly byFolder = new Map<string, BuildFiles>();
  private readonly inProgress = new Set<string>();

  constructor(private readonly tree: RouteTree) {}

  hasKustomization(folder: string): boolean {
    return this.tree.graph.kustomizationIn(folder) !== undefined;
  }

  filesOfFolder(folder: string): BuildFiles {
    const kustomization = this.tree.graph.kustomizationIn(folder);
    if (!kustomization) return new Map();
    if (this.inProgress.has(folder)) {
      this.tree.skip(kustomization.resource, 'it builds on itself');
      return new Map();
    }
    return getOrCreate(this.byFolder, folder, () => {
      this.inProgress.add(folder);
      const files = this.filesOf(kustomization);
      this.inProgress.delete(folder);
      return files;
    });
  }

  /** It also takes what Flux or Argo CD adds on top of a folder, in the form of a kustomization. */
  filesOf(kustomization: Kustomization): BuildFiles {
    const { tree } = this;
    const { resources, folder } = kustomization;
    const components = kustomization.components.map((path) => tree.realPathOf(path));
    const ownSteps = [
      ...components.flatMap((path) => tree.graph.kustomizationIn(path) ?? []),
      ...tree.graph.withPlugins(kustomization),
    ];
    const files = new Map<string, BuildPart>();
    const take = (
      path: string,
      role: BuildPart['role'],
      blindSpot?: BlindSpot,
      { steps: below = [], isThroughKsops }: Partial<BuildPart> = {},
    ): void => {
      const real = tree.realPathOf(path);
      const earlier = files.get(real);
      const steps = [...new Set([...(earlier?.steps ?? []), ...below, ...ownSteps])];
      // Flux decrypts a file on disk, so one way to it that Flux follows is enough.
      files.set(
        real,
        earlier && !earlier.blindSpot ? { ...earlier, steps } : { role, steps, blindSpot, isThroughKsops },
      );
    };
    const lists = (field: string, path: string): boolean =>
      kustomizeScalars(kustomization.resource.root, field).some(({ text }) => resolve(folder, text) === path);

    for (const path of [...resources, ...components]) {
      const real = tree.realPathOf(path);
      if (!tree.isFolder(real)) take(real, 'resource');
      const blindSpot: BlindSpot | undefined = lists('bases', path) ? { kustomization, field: 'bases' } : undefined;
      for (const [inner, taken] of this.filesOfFolder(real))
        take(inner, taken.role, taken.blindSpot ?? blindSpot, taken);
    }
    for (const step of tree.graph.withPlugins(kustomization)) {
      const behind = (own: BlindSpot['field'] | undefined, ofPlugin: BlindSpot['field']): BlindSpot | undefined => {
        const field = step === kustomization ? own : ofPlugin;
        return field && { kustomization, field };
      };
      for (const { kind, node, files: generatorFiles } of step.generators) {
        for (const { path, key, item } of generatorFiles) {
          const role = kind === 'ConfigMap' ? 'config-map' : key === undefined ? 'secret-env' : 'secret-file';
          take(path, role, behind(kustomizeField(node, 'env') === item ? 'env' : undefined, 'generators'));
        }
      }
      for (const path of step.patches.flatMap((patch) => patch.file ?? [])) {
        take(
          path,
          'patch',
          behind(lists('patchesStrategicMerge', path) ? 'patchesStrategicMerge' : undefined, 'transformers'),
        );
      }
      for (const path of isKsops(step.resource) ? step.resources : [])
        take(path, 'resource', undefined, { isThroughKsops: true });
      if (step.file !== undefined) take(step.file, 'kustomization');
    }
    return files;
  }

  /** A route's own patches and components as a kustomization, with the files and folders that it is to gather. */
  topOf(resource: Resource, settings: Node, folder: string, resources: readonly string[]): Kustomization {
    const { patches, components, nameAffixes } = readKustomization({ ...resource, root: settings }, undefined, folder);
    const nothing = { pluginPaths: [], inlinePlugins: [], generators: [], replacements: [], vars: [] };
    return { ...nothing, resource, file: undefined, folder, resources, patches, components, nameAffixes };
  }

  /** helm reads every file of a chart, but of the values files only `values.yaml` and those that it is given. */
  filesOfChart(folder: string): string[] {
    return this.tree
      .filesUnder(folder)
      .filter((path) =>
        /^(?:charts\/[^/]+\/)*(?:values\.yaml$|templates\/|crds\/)/.test(slashedRelative(folder, path)),
      );
  }
}

/** A route with the files that it takes. */
export interface RoutedFiles {
  readonly route: DeployRoute;
  readonly files: BuildFiles;
}

export function takeAll(paths: readonly string[], role: BuildPart['role']): BuildFiles {
  return new Map(paths.map((path) => [path, { role, steps: [] }]));
}
