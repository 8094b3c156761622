import { formatNames } from '../../core/util/format-names.js';
import { attemptReference } from '../../functions/expand/attempt-reference.js';
import { findRewritableSites } from '../../functions/expand/rewrite-references.js';
import type { ResourceSite } from '../../functions/expand/scan-references.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import type { Route } from '../../functions/storing/route.js';
import { storedKeyOf } from '../../functions/storing/stored-form.js';
import type { Resource } from '../../manifest/resource.js';
import { isSecret } from '../../manifest/resource.js';
import { isSecretField } from '../../manifest/secret.js';
import { type ReferenceMatch, unnestedUri } from '../../reference/find.js';
import { schemeOf, toReference } from '../../reference/match.js';
import type { Reference } from '../../reference/reference.js';
import type { AuthorizedReference, Requester } from '../../resolver/authorizer.js';
import { authorizeNewest, entryIdentity } from '../../resolver/entry-identity.js';
import { type MoveRequest, routeOf } from './request.js';

/** A reference whose value is to move, unless it is at its destination already. */
export interface MovableReference {
  readonly resourceSite: ResourceSite;
  readonly match: ReferenceMatch;
  readonly reference: Reference;
  readonly requester: Requester;
  /** The newest version of the entry that it reads. */
  readonly source: AuthorizedReference;
  /** It is equal for references that read the same key of the same entry. */
  readonly sourceId: string;
  readonly route: Route;
  /** The Secret's key whose whole value it is. A reference in a longer text or in another resource has none. */
  readonly ownKey: string | undefined;
}

/** Judges the references by the policy, and says which kinds stay. It calls no store. */
export async function findMovableReferences(
  context: StageContext,
  resources: readonly Resource[],
  request: MoveRequest,
): Promise<MovableReference[]> {
  const { stores } = context.resolver;
  const chosenStores = await Promise.all((request.from ?? []).map((scheme) => stores.open(scheme)));
  const chosenSchemes = chosenStores.map(({ store }, index) => store.writer?.scheme ?? request.from?.[index]);
  const readOnlySchemes = new Set<string>();

  const isChosen = async (scheme: string): Promise<boolean> => {
    const { writer } = (await stores.open(scheme)).store;
    if (chosenSchemes.length > 0) return chosenSchemes.includes(writer?.scheme ?? scheme);
    // Such a store works its values out, as Terraform's outputs do, and a copy would not follow them.
    if (!writer) readOnlySchemes.add(scheme);
    return writer !== undefined;
  };
  const examining = findRewritableSites(context, resources).flatMap((resourceSite) =>
    resourceSite.site.references.map((match) =>
      attemptReference(context, resourceSite, match, async (requester) => {
        if (!(await isChosen(schemeOf(match)))) return undefined;
        return toMovableReference(context, { resourceSite, match, requester }, request);
      }),
    ),
  );
  const movable = (await Promise.all(examining)).filter((each) => each !== undefined);
  if (readOnlySchemes.size > 0) {
    const schemes = formatNames([...readOnlySchemes].sort());
    context.report.info(`the references to ${schemes} stay; to copy their values too, name each with --from`);
  }
  return movable;
}

async function toMovableReference(
  context: StageContext,
  found: Pick<MovableReference, 'resourceSite' | 'match' | 'requester'>,
  request: MoveRequest,
): Promise<MovableReference | undefined> {
  const { resourceSite, match, requester } = found;
  const uri = unnestedUri(match);
  if (uri === undefined) {
    requester.warn?.('not moved, since other references are nested in it');
    return undefined;
  }
  const reference = toReference(match, uri);
  const source = await authorizeNewest(context.resolver.stores, reference, requester);
  const sourceId = JSON.stringify([entryIdentity(source), source.fragment, reference.wildcard === true]);
  const route = routeOf(context, resourceSite.resource, request);
  return route && { ...found, reference, source, sourceId, route, ownKey: ownKeyOf(context, resourceSite, match) };
}

function ownKeyOf(context: StageContext, { resource, site }: ResourceSite, match: ReferenceMatch): string | undefined {
  const [field, key] = site.path;
  const holdsSecretValues = isSecret(resource) && context.embeddedSecretOf(resource)?.role !== 'references';
  const isKeyValue = site.path.length === 2 && isSecretField(String(field)) && !site.isKey;
  if (!holdsSecretValues || !isKeyValue) return undefined;
  return site.text.trim() === match.written
    ? storedKeyOf(context.embeddedSecretOf(resource), { key: String(key) })
    : undefined;
}
