import type { FieldPath } from '../../core/field-path.js';
import type { Change } from '../../manifest/kustomization/changes.js';
import { leavesOf } from '../../manifest/leaves.js';
import type { Resource } from '../../manifest/resource.js';
import { annotationOf, isSecret } from '../../manifest/resource.js';
import { textAt } from '../../yaml/tree.js';
import type { BlindSpot, BuildPart, Routes } from '../pipeline/routes.js';

/*
 * Flux decrypts twice. Before the build it opens the files of `secretGenerator` and `patches`, as far as `resources` and
 * `components` lead to them. After the build it opens each resource that has a `sops` field, and there every value under
 * a key that the resource's `encrypted_regex` selects must be ciphertext that was made for that very path.
 */

const DECRYPT_ANNOTATION = 'kustomize.toolkit.fluxcd.io/decrypt';

const BLIND_SPOT_EDITS: Readonly<Record<BlindSpot['field'], string>> = {
  bases: 'rename bases: to resources:',
  env: 'write env: FILE as envs: [FILE]',
  patchesStrategicMerge: 'list it as `- path: FILE` under patches:',
  generators: 'list it under secretGenerator:',
  transformers: 'list it as `- path: FILE` under patches:',
};

/** Why Flux would not decrypt a file before the build, or that it would never decrypt it. */
export function whyFileStaysShut({ role, blindSpot }: BuildPart): string | undefined {
  if (role === 'chart')
    return "Flux hands a chart's files to helm as they stand; put the value into the HelmRelease's values instead";
  if (role === 'config-map')
    return 'Flux decrypts no file of a configMapGenerator; list it under secretGenerator, and have its users read a Secret';
  if (!blindSpot || role === 'resource' || role === 'kustomization') return undefined;
  const { field, kustomization } = blindSpot;
  return `Flux does not decrypt a file that it reaches through ${field}:; in ${kustomization.resource.source.name}, ${BLIND_SPOT_EDITS[field]}`;
}

/**
 * Whether a patch that Flux has not decrypted before the build still opens after it. Its `sops` field has then gone into
 * the target, where it opens nothing but the patch's own values, so nothing else may stand under the keys that it selects.
 */
export function opensInTarget(patch: Resource, { steps }: BuildPart, routes: Routes): boolean {
  const keys = selectedKeysOf(patch);
  const isSelected = (path: FieldPath): boolean => path.some((key) => keys.includes(String(key)));
  const own = new Set(leavesOf(patch.root).map(({ path }) => path.join('\0')));
  const isNamesake = ({ kind, name }: Resource): boolean => kind === patch.kind && name === patch.name;
  const targets = steps.flatMap((step) => routes.resourcesBuiltBy(step)).filter(isNamesake);
  const written = targets.flatMap((target) => [
    ...leavesOf(target.root).filter(({ path }) => path[0] !== 'sops'),
    ...routes.changesTo(target, steps).filter(({ action }) => action === 'set'),
  ]);
  const clashes = written.some(({ path }) => isSelected(path) && !own.has(path.join('\0')));
  return keys.length > 0 && targets.length > 0 && !clashes;
}

/** Why Flux would not decrypt a resource after the build, if the values under these keys are ciphertext. */
export function whyResourceStaysShut(
  resource: Resource,
  keys: readonly string[],
  changes: readonly Change[],
): string | undefined {
  const annotation =
    changes.findLast(({ path }) => path.at(-1) === DECRYPT_ANNOTATION)?.value?.node.text ??
    annotationOf(resource, DECRYPT_ANNOTATION);
  if (annotation?.toLowerCase() === 'disabled')
    return `the annotation ${DECRYPT_ANNOTATION} keeps Flux from decrypting it; remove that`;

  const isSelected = (path: readonly (string | number)[]): boolean => path.some((key) => keys.includes(String(key)));
  const holdsSelected = (path: readonly string[]): boolean =>
    leavesOf(resource.root).some(
      (leaf) => isSelected(leaf.path) && path.every((step, index) => isListStep(step) || step === leaf.path[index]),
    );
  const clash = changes.find(({ path, action, value }) =>
    action === 'read' ? holdsSelected(path) : action === 'set' && isSelected(path) && value?.node.text !== '',
  );
  if (!clash) return undefined;
  const [where, field] = [clash.step.resource.source.name, clash.path.join('.')];
  const wayOn =
    clash.path[0] === 'metadata'
      ? 'rename that key'
      : isSecret(resource)
        ? 'give each overlay a whole Secret'
        : 'move it into a Secret that this resource names';
  if (clash.action === 'read')
    return `${where} reads ${field} before Flux decrypts it; keep it in a Secret that each place names`;
  return `${where} sets ${field} in clear, which Flux refuses; ${wayOn}`;
}

/** The keys that an encrypted resource's rule selects, if that is a plain list of names. */
export function selectedKeysOf({ root }: Resource): string[] {
  const alternatives = textAt(root, 'sops', 'encrypted_regex')?.split(/(?<=\$)\|(?=\^)/) ?? [];
  return alternatives.flatMap(
    (each) => /^\^\(?([\w|.\\-]+)\)?\$$/.exec(each)?.[1]?.replaceAll('\\', '').split('|') ?? [],
  );
}

/** A list's item is picked by an index, a wildcard or a test such as `[name=db]`. */
function isListStep(step: string): boolean {
  return /^(?:\d+|\*|-|\[.*\])$/.test(step);
}
