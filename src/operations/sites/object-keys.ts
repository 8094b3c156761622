import { attemptReference } from '../../functions/expand/attempt-reference.js';
import { scanReferences } from '../../functions/expand/scan-references.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { isObjectReference, type ReferenceSite } from '../../manifest/reference-sites.js';
import type { Resource } from '../../manifest/resource.js';
import { isSecretField } from '../../manifest/secret.js';
import type { ReferenceMatch } from '../../reference/find.js';
import type { Reference } from '../../reference/reference.js';
import { requireMap } from '../../resolver/pick-value.js';
import { type KeySelector, keyHoldersOf, matchesName, requireOneName } from './find-key.js';

/** A key that is not written in its Secret, but comes in with an object reference. */
export interface ObjectKey {
  readonly resource: Resource;
  readonly site: ReferenceSite;
  readonly match: ReferenceMatch;
  /** It reads just this key. */
  readonly reference: Reference;
}

/** Reads the object references of the selected Secrets. Of several that have the key, the last wins, as in hydrate. */
export async function findObjectKey(context: StageContext, selector: KeySelector): Promise<ObjectKey | undefined> {
  const found: ObjectKey[] = [];
  for (const { resource } of keyHoldersOf(context).filter((holder) => matchesName(selector, holder.resource))) {
    const sites = scanReferences(context, resource).sites.filter(({ path }) => isSecretField(String(path[0])));
    for (const site of sites.filter(bringsKeys)) {
      for (const match of site.references) {
        const reference = await attemptReference(context, { resource, site }, match, async (requester) => {
          const { value, target, members } = await context.resolver.resolve(match, requester);
          if (!requireMap(value).has(selector.key)) return undefined;
          const fragment = [...(target.reference.fragment ?? []), selector.key];
          return members?.get(selector.key) ?? { ...target.reference, fragment, wildcard: false };
        });
        if (reference) found.push({ resource, site, match, reference });
      }
    }
  }
  requireOneName(
    found.map(({ resource }) => resource),
    selector,
  );
  return found.at(-1);
}

/** An object reference that is the whole value of one key only gives that key its JSON. */
function bringsKeys({ path, isKey, references }: ReferenceSite): boolean {
  const isHoisted = references.some(({ prefix }) => prefix === 'hoistedobjref');
  return (path.length === 1 || isKey || isHoisted) && references.some(isObjectReference);
}
