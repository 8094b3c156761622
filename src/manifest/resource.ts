import { type Node, nodeAt, textAt } from '../yaml/tree.js';
import type { Source } from './source.js';
import type { DocumentHeader } from './split/header.js';

/** A parsed document or list item. It need not be a valid Kubernetes object. */
export interface Resource {
  readonly source: Source;
  /** Whether it is written as JSON, so that edits have to be JSON too. */
  readonly json: boolean;
  readonly root: Node;
  /** The whole document that was parsed with it. Aliases anywhere in that document can use its anchors. */
  readonly anchorScope: Node;
  readonly apiVersion: string | undefined;
  readonly kind: string | undefined;
  readonly name: string | undefined;
  readonly namespace: string | undefined;
  /** Whether it came in a ResourceList, where line numbers mean nothing to the user. */
  readonly inResourceList: boolean;
  /** The file that a host such as kpt read it from, if it came in a ResourceList. */
  readonly hostFile?: string;
  /** Whether it is an item of a list that `kubectl apply` could take. Such an item goes wherever its list goes. */
  readonly inApplicableList?: boolean;
}

export type TypeMeta = Pick<DocumentHeader, 'apiVersion' | 'kind'>;

export function annotationOf({ root }: Pick<Resource, 'root'>, name: string): string | undefined {
  return textAt(root, 'metadata', 'annotations', name);
}

/** Whether it is the core group's Secret. A kind in the wrong case counts too, so that its values are not overlooked. */
export function isSecret({ apiVersion, kind }: TypeMeta): boolean {
  return (kind === 'Secret' || kind?.toLowerCase() === 'secret') && !apiVersion?.includes('.');
}

export function isConfigMap({ apiVersion, kind }: TypeMeta): boolean {
  return kind === 'ConfigMap' && !apiVersion?.includes('.');
}

/** Whether it is of a kind whose text may speak of references without meaning them. */
export function isExemptKind({ kind }: TypeMeta): boolean {
  return kind === 'CustomResourceDefinition' || kind === 'Kptfile';
}

export const IGNORE_ANNOTATION = 'secretref.dev/ignore';

/** Whether every function leaves it alone, because of its kind or because an annotation asks for that. */
export function isIgnored(resource: Resource): boolean {
  return isExemptKind(resource) || annotationOf(resource, IGNORE_ANNOTATION) === 'true';
}

export function isSopsEncrypted({ root }: Resource): boolean {
  return nodeAt(root, 'sops', 'mac') !== undefined;
}

/** The annotation that marks a resource as input for tools, which must not reach a cluster. */
export const LOCAL_CONFIG = 'config.kubernetes.io/local-config';

/** Matches the API groups of resources that only configure a tool. */
const TOOL_API_GROUP = /^(?:kustomize\.config\.k8s\.io|kpt\.dev|secretref\.dev)\//;

/** Whether `kubectl apply` could take it. The root is needed only to see the local-config annotation. */
export function isKubectlApplicable({ apiVersion, kind }: TypeMeta, root?: Node): boolean {
  if (!apiVersion || !kind || TOOL_API_GROUP.test(apiVersion)) return false;
  const localConfig = root && annotationOf({ root }, LOCAL_CONFIG);
  return localConfig === undefined || localConfig === 'false';
}

/** Returns the file that a host's annotations name. */
export function pathAnnotationOf(resource: Pick<Resource, 'root'>): string | undefined {
  return (
    annotationOf(resource, 'internal.config.kubernetes.io/path') ?? annotationOf(resource, 'config.kubernetes.io/path')
  );
}
