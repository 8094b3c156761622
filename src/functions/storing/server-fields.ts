import { kustomizeList } from '../../manifest/kustomization/fields.js';
import type { Resource } from '../../manifest/resource.js';
import { isSopsEncrypted } from '../../manifest/resource.js';
import { nodeAt, textAt } from '../../yaml/tree.js';
import type { StageContext } from '../pipeline/stage.js';

/** A Secret that is applied with one of these fails once it has changed in the cluster, and in any other cluster. */
const BLOCKING_FIELDS = ['uid', 'resourceVersion', 'managedFields'];
/** These do no harm, and `kubectl create --dry-run` prints one of them, so they go only along with the others. */
const IDLE_FIELDS = ['creationTimestamp', 'generation', 'selfLink'];
/** Kubernetes deletes a Secret whose owner is gone, as a SealedSecret is once this manifest has taken its place. */
const OWNERS = 'ownerReferences';

/** Removes what the API server added to a Secret that came from `kubectl get`, and says so. */
export function dropServerFields(context: StageContext, resource: Resource): void {
  const metadata = nodeAt(resource.root, 'metadata');
  // The MAC of an encrypted Secret covers its metadata.
  if (metadata?.kind !== 'map' || isSopsEncrypted(resource)) return;
  const isUnsealed = kustomizeList(metadata, OWNERS).some((owner) => textAt(owner, 'kind') === 'SealedSecret');
  const blocking = isUnsealed ? [...BLOCKING_FIELDS, OWNERS] : BLOCKING_FIELDS;
  if (!metadata.pairs.some(({ name }) => blocking.includes(name))) return;
  const dropped = metadata.pairs.filter(({ name }) => blocking.includes(name) || IDLE_FIELDS.includes(name));
  for (const pair of dropped) context.editor(resource).remove(metadata, pair);
  const names = dropped.map(({ name }) => name).join(', ');
  context.report.info(`dropped what the cluster added, which would fail a later apply: ${names}`, { resource });
}
