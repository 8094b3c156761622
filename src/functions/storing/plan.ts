import type { SecretName } from '../../core/secret-name.js';
import type { ResourceEditor } from '../../manifest/edit/editor.js';
import type { EntryMove } from '../../manifest/edit/move-entries.js';
import { moveEntries } from '../../manifest/edit/move-entries.js';
import type { EmbeddedSecret } from '../../manifest/embedded/embedded-secret.js';
import type { Resource } from '../../manifest/resource.js';
import { resolveAlias } from '../../yaml/tree.js';
import { appliedCopies } from '../secrets/applied-copies.js';
import type { SecretValue } from '../secrets/secret-values.js';
import type { Route } from './route.js';

/** What sanitize has to do to one Secret. */
export interface SecretPlan extends SecretName {
  readonly resource: Resource;
  readonly values: readonly SecretValue[];
  /** The values that leave the manifest. */
  readonly plain: readonly SecretValue[];
  /** The shadowed entries, which Kubernetes would not use. */
  readonly dropped: readonly SecretValue[];
  /** It is absent if nothing has to go anywhere. */
  readonly route?: Route;
  /** Each key stays under `data` or `stringData`, where it is. */
  readonly keepsFields?: boolean;
  /** Whether kustomize or Flux reads the file, and not kubectl. */
  readonly isForKustomize?: boolean;
  readonly embedded?: EmbeddedSecret;
}

/** Makes the moves, and takes away every other copy of the values. */
export function rewriteSecret(
  editor: ResourceEditor,
  { resource, dropped }: Pick<SecretPlan, 'resource' | 'dropped'>,
  moves: readonly EntryMove[],
): void {
  moveEntries(editor, resource, [...moves, ...dropped.map(({ entry }) => ({ entry }))]);
  const copies = appliedCopies(resource);
  for (const { metadata, annotations, map, pair } of copies) {
    const holdsOnlyCopies = map.pairs.every((other) => copies.some((copy) => copy.pair === other));
    const leavesNothing = resolveAlias(annotations.value) === map && holdsOnlyCopies && !map.anchor;
    if (leavesNothing) editor.remove(metadata, annotations);
    else editor.remove(map, pair);
  }
}
