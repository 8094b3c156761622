import { getOrCreate } from '../../core/util/get-or-create.js';
import type { Decryptor, KsopsGenerator } from '../../functions/pipeline/routes.js';
import { positionOf } from '../../functions/pipeline/routes.js';
import { kustomizeList, kustomizeScalars } from '../../manifest/kustomization/fields.js';
import { isKsops } from '../../manifest/kustomization/kustomization.js';
import { annotationOf } from '../../manifest/resource.js';
import { isWithin } from '../../system/paths.js';
import type { ScalarNode } from '../../yaml/tree.js';
import type { RouteTree } from './route-tree.js';

/** kustomize follows these only on what a generator has made. */
const GENERATOR_ANNOTATIONS = ['behavior', 'needs-hash'];

/** The ksops generators that a tree's kustomizations list, and the files that they decrypt. */
export class KsopsRoutes {
  readonly generators: readonly KsopsGenerator[];
  private readonly byFile = new Map<string, Decryptor[]>();

  constructor(private readonly tree: RouteTree) {
    const owners = tree.sources.some(({ text }) => text.includes('viaduct.ai/')) ? tree.graph.kustomizations : [];
    this.generators = owners.flatMap((owner) =>
      tree.graph
        .withPlugins(owner)
        .slice(1)
        .filter(({ resource }) => isKsops(resource))
        .map((generator) => ({ generator, owner })),
    );
    for (const each of this.generators) {
      const { resource, folder } = each.generator;
      const add = (node: ScalarNode, findEdit: (file: string) => string | undefined): void => {
        const file = tree.resolve(node.text.replace(/^.*=/, ''), folder) ?? '';
        const place = positionOf({ resource, node });
        getOrCreate(this.byFile, file, () => []).push({ tool: 'ksops', place, edit: findEdit(file) });
      };
      for (const node of kustomizeScalars(resource.root, 'files')) add(node, (file) => this.editByHand(each, file));
      for (const secret of kustomizeList(resource.root, 'secretFrom')) {
        for (const node of ['files', 'binaryFiles', 'envs'].flatMap((field) => kustomizeScalars(secret, field)))
          add(node, () => 'replace the generator with the Secret that it makes (docs/guides/arriving.md#ksops)');
      }
    }
  }

  decryptorsOf(file: string): readonly Decryptor[] {
    return this.byFile.get(file) ?? [];
  }

  /** It is undefined where listing the file under `resources` builds the same, which `move` then does. */
  private editByHand({ generator, owner }: KsopsGenerator, file: string): string | undefined {
    const { name } = owner.resource.source;
    if (!isWithin(owner.folder, file))
      return `kustomize reads no file outside its folder, so put this one beside ${name} and mend that line`;
    const resources = this.tree.graph.resourcesAt(file);
    const annotation = GENERATOR_ANNOTATIONS.find((name) =>
      resources.some((each) => annotationOf(each, `kustomize.config.k8s.io/${name}`)),
    );
    if (annotation)
      return `only a generator heeds its annotation ${annotation}, so replace that as docs/guides/arriving.md says`;
    const isShared = this.generators.some((other) => other.generator.file === generator.file && other.owner !== owner);
    const isListed = owner.pluginPaths.includes(generator.file ?? '') && generator.resources.includes(file);
    return isListed && !isShared ? undefined : `take it out there, and list it under resources: in ${name}`;
  }
}
