import { basename } from 'node:path';

export const MANIFEST_EXTENSION = /\.(?:ya?ml|json)$/i;

/** kustomize also takes a kustomization without an extension, and its generators can hold values. */
export function isYamlOrJson(path: string): boolean {
  return MANIFEST_EXTENSION.test(path) || (path.endsWith('Kustomization') && basename(path) === 'Kustomization');
}
