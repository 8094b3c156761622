import type { Change, ChangedResource } from '../../manifest/kustomization/changes.js';
import type { Kustomization } from '../../manifest/kustomization/kustomization.js';
import type { Resource, TypeMeta } from '../../manifest/resource.js';
import { lineNumberAt } from '../../yaml/syntax-error.js';
import type { Node } from '../../yaml/tree.js';

/** Who deploys the files of a tree, as far as its files tell. Paths are real. */
export interface Routes {
  /** Each way in which Flux or Argo CD takes the file. */
  deliveriesOf(file: string): readonly Delivery[];
  /** How each kustomization that builds on the file takes it, whether any route leads there or not. */
  buildsOf(file: string): readonly BuildPart[];
  /** What the builds of a delivery do to a resource. */
  changesTo(resource: ChangedResource, steps: readonly Kustomization[]): Change[];
  /** A file of the file's tree that has a resource of Flux in it. */
  signOfFlux(file: string): string | undefined;
  /** Whether the file shares a folder or a build with a HelmRelease that no route of this tree takes. */
  goesWithLoneRelease(file: string): boolean;
  /** The lines of scripts, Makefiles and CI files that name the file, its folder, or a kustomization that takes it. */
  scriptLinesNaming(file: string): readonly ScriptLine[];
  /** The other tools that decrypt the file on its way to the cluster, and resolve no reference. */
  decryptorsOf(file: string): readonly Decryptor[];
  /** The other tools that fill in placeholders of the file before any reference in it is resolved. */
  substitutersOf(file: string): readonly Substituter[];
  /** The generators of ksops in the builds of the file's tree. */
  ksopsAround(file: string): readonly KsopsGenerator[];
  /** The resources that a build has gathered by the time that it applies its patches. */
  resourcesBuiltBy(kustomization: Kustomization): Resource[];
  /** Whether any script of the file's tree runs `hydrate`. */
  hasScriptThatHydrates(file: string): boolean;
  /** The helm chart that the file is a part of. */
  chartOf(file: string): ChartPart | undefined;
  /** Says which of the routes that were read could not be followed. */
  describeSkipped(): string | undefined;
}

/** A Flux Kustomization or HelmRelease, or one source of an Argo CD Application or ApplicationSet. */
export interface DeployRoute {
  readonly tool: 'flux' | 'argocd';
  readonly resource: Resource;
  /** The `spec` or the source, which an edit has to change. */
  readonly node: Node;
  /** It is false where the files may be another repository's, or may pass through a step that the tree does not show. */
  readonly isCertain: boolean;
  /** Whether Flux has `spec.decryption`, or Argo CD a plugin. It is true too where that cannot be ruled out. */
  readonly isEquipped: boolean;
  /** Whether a Flux Kustomization has `spec.postBuild`, or may be given it. */
  readonly substitutes?: boolean;
  /** The name of Argo CD's plugin, and what the tree shows of the command that it runs. */
  readonly plugin?: { readonly name: string; readonly command: string };
}

export interface Delivery extends BuildPart {
  readonly route: DeployRoute;
}

/** How one build takes a file. */
export interface BuildPart {
  /** `foreign-values` are those that an Application gives to the chart of another source. */
  readonly role:
    | 'resource'
    | 'patch'
    | 'secret-env'
    | 'secret-file'
    | 'config-map'
    | 'kustomization'
    | 'chart'
    | 'foreign-values';
  /** The kustomizations that act on the file in this build. Flux's own `spec` counts as one. */
  readonly steps: readonly Kustomization[];
  /** The field on the way to the file that Flux does not follow when it decrypts files before the build. */
  readonly blindSpot?: BlindSpot;
  /** Whether ksops decrypts the file for the build. */
  readonly isThroughKsops?: boolean;
}

export interface Decryptor {
  readonly tool: 'ksops' | 'helm-secrets' | 'sops';
  /** The file and line that hand the file to the tool. */
  readonly place: string;
  /** What to change, so that references are resolved instead. It is absent where `move` makes the change. */
  readonly edit?: string;
}

export interface Substituter {
  readonly tool: 'envsubst' | 'argocd-vault-plugin';
  readonly place: string;
  /** It is false for a command that does not show which files it reads. */
  readonly isCertain: boolean;
}

export interface KsopsGenerator {
  readonly generator: Kustomization;
  /** The kustomization that lists it. */
  readonly owner: Kustomization;
}

export interface BlindSpot {
  readonly kustomization: Kustomization;
  readonly field: 'bases' | 'env' | 'patchesStrategicMerge' | 'generators' | 'transformers';
}

export interface ScriptLine {
  readonly file: string;
  readonly line: number;
  /** What to do there. It never quotes the line, which may have a credential in it. */
  readonly edit: string;
}

export interface ChartPart {
  readonly folder: string;
  readonly role: 'template' | 'values' | 'other';
  /** The chart that has this one as a dependency, and the key under which it sets this one's values. */
  readonly parent?: { readonly folder: string; readonly key: string; readonly isNested: boolean };
}

/** Such as "the Flux Kustomization apps (clusters/prod/apps.yaml:7)". */
export function describeRoute(route: DeployRoute): string {
  return `the ${nameOfRoute(route)} (${positionOf(route)})`;
}

export function nameOfRoute({ tool, resource: { kind, name } }: DeployRoute): string {
  return `${tool === 'flux' ? 'Flux' : 'Argo CD'} ${kind} ${name}`;
}

export function positionOf({ resource: { source }, node }: Pick<DeployRoute, 'resource' | 'node'>): string {
  return `${source.name}:${lineNumberAt(source.text, node.start)}`;
}

export function isFluxResource({ apiVersion }: TypeMeta): boolean {
  return apiVersion?.includes('.toolkit.fluxcd.io/') === true;
}
