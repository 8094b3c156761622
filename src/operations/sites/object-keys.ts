import type { KeyStep } from '../../core/key-pattern.js';
import { namesField, parseKeyName } from '../../core/key-pattern.js';
import type { Value } from '../../core/value.js';
import { attemptReference } from '../../functions/expand/attempt-reference.js';
import { isMergeSite } from '../../functions/expand/object-merges.js';
import { scanReferences } from '../../functions/expand/scan-references.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { holdsOnlyReferences, isObjectReference, type ReferenceSite } from '../../manifest/reference-sites.js';
import { isSecret } from '../../manifest/resource.js';
import { isSecretField } from '../../manifest/secret.js';
import type { Reference } from '../../reference/reference.js';
import { requireMap } from '../../resolver/pick-value.js';
import { findField } from './document-keys.js';
import type { FoundKey, KeyHolder } from './find-key.js';
import { type KeySelector, matchesName, requireOneName } from './find-key.js';

/** A key that is not written in its document, but comes in with a reference to a map. */
export interface ObjectKey extends KeyHolder {
  readonly site: ReferenceSite;
  /** It reads just this key. */
  readonly reference: Reference;
  /** What that reference gives. */
  readonly value: Value;
  /** Whether the key stands under `data`, and the reference has to give base64. */
  readonly standsForBase64: boolean;
}

export const WRITE_OUT_MAP =
  'write out the keys of that map, as `objref-expand --keep-refs --in-place` does for a reference that ends in /*';

/**
 * Reads the references that may bring the key. Of several that have it, the one wins that wins in the cluster. Where the
 * key is `written` in a Secret too, only those count that win over that.
 */
export async function findObjectKey(
  context: StageContext,
  selector: KeySelector,
  written?: FoundKey,
): Promise<ObjectKey | undefined> {
  const found: ObjectKey[] = [];
  const resources = written ? [written.resource] : context.resources.filter((each) => matchesName(selector, each));
  for (const resource of resources) {
    const holder = { resource, embedded: context.embeddedSecretOf(resource) };
    const sites = scanReferences(context, resource).sites.filter((site) => !written || winsOver(site, written));
    // Merges apply in the sorted order of their keys, and `data` sorts before `stringData`.
    for (const site of sites.sort((a, b) => (a.path.join('\0') < b.path.join('\0') ? -1 : 1))) {
      const steps = stepsInto(holder, site, selector);
      for (const match of steps ? site.references : []) {
        const key = await attemptReference(context, { resource, site }, match, async (requester) => {
          const { value, target, members } = await context.resolver.resolve(match, requester);
          const map = isObjectReference(match) || site.isKey ? requireMap(value) : value;
          const field = map instanceof Map ? findField(map, selector, steps) : undefined;
          if (!field) return undefined;
          const [first = '', ...inner] = field.path.map(String);
          const member = members?.get(first) ?? {
            ...target.reference,
            fragment: [...(target.reference.fragment ?? []), first],
          };
          const reference = {
            ...member,
            wildcard: false,
            ...(inner.length > 0 && { fragment: [...(member.fragment ?? []), ...inner] }),
          };
          const isEncoded = !isObjectReference(match) || target.modifiers.encode === 'base64';
          const standsForBase64 = isSecret(resource) && site.path[0] === 'data' && isEncoded;
          return { ...holder, site, reference, value: field.value, standsForBase64 };
        });
        if (key) found.push(key);
      }
    }
  }
  requireOneName(
    found.map(({ resource }) => resource),
    selector,
  );
  return found.at(-1);
}

/** The steps of the key's name that lead on from the map which the site may give. It is undefined if the key lies elsewhere. */
function stepsInto(
  { resource, embedded }: KeyHolder,
  site: ReferenceSite,
  { key }: KeySelector,
): KeyStep[] | undefined {
  const isMerged = isMergeSite({ resource, site });
  if (!isMerged && !holdsOnlyReferences(site)) return undefined;
  const path = isMerged ? site.path.slice(0, -1) : site.path;
  // A map that is the value of one key of a Secret only gives that key its JSON.
  if (isSecret(resource) && embedded?.role !== 'values')
    return path.length === 1 && isSecretField(String(path[0])) ? [{ form: 'key', pieces: [key] }] : undefined;
  const mapPath = embedded ? embedded.values.find((value) => value.key === path[1])?.keyPath : path;
  const steps = parseKeyName(key) ?? [];
  const length = steps.findIndex((_, count) => mapPath && namesField(steps.slice(0, count), mapPath));
  return length === -1 ? undefined : steps.slice(length);
}

/** `stringData` wins over `data`. Within one of them, only a plain reference in a key wins over what is written, as in vals. */
function winsOver({ path, isKey, references }: ReferenceSite, { entry }: FoundKey): boolean {
  if (path[0] === entry.field) return isKey && !references.some(isObjectReference);
  return path[0] === 'stringData' && path.length === 1;
}
