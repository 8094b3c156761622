import { rewriteSiteText } from '../../manifest/reference-sites.js';
import type { Resource } from '../../manifest/resource.js';
import type { ReferenceMatch } from '../../reference/find.js';
import { type PastedContent, planPastes } from '../../reference/replace.js';
import { hasClosingPlus } from '../../reference/swallowed-text.js';
import type { Requester } from '../../resolver/authorizer.js';
import type { Node } from '../../yaml/tree.js';
import type { StageContext } from '../pipeline/stage.js';
import { attemptReference } from './attempt-reference.js';
import { type ResourceSite, scanReferences } from './scan-references.js';

/** Gives the new reference without its prefix, or undefined to keep the old one. */
type RewriteReference = (
  match: ReferenceMatch,
  requester: Requester,
  site: ResourceSite,
) => Promise<string | undefined>;

/** Replaces references with other references. */
export async function rewriteReferences(
  context: StageContext,
  resources: readonly Resource[],
  rewrite: RewriteReference,
): Promise<void> {
  const rewriteSite = async (resourceSite: ResourceSite): Promise<void> => {
    const uris = new Map<ReferenceMatch, string>();
    const rewriting = resourceSite.site.references.map(async (match) => {
      const uri = await attemptReference(context, resourceSite, match, (requester) =>
        rewrite(match, requester, resourceSite),
      );
      if (uri !== undefined) uris.set(match, uri);
    });
    await Promise.all(rewriting);
    replaceReferences(context, resourceSite, uris);
  };
  await Promise.all(findRewritableSites(context, resources).map(rewriteSite));
}

/** Each string that holds references, once. */
export function findRewritableSites(context: StageContext, resources: readonly Resource[]): ResourceSite[] {
  const sitesByNode = new Map<Node, ResourceSite>();
  for (const resource of resources) {
    for (const site of scanReferences(context, resource).sites) {
      // An alias follows its anchor, and a node that several aliases lead to is rewritten once.
      if (site.node.kind !== 'alias' && !sitesByNode.has(site.node)) sitesByNode.set(site.node, { resource, site });
    }
  }
  return [...sitesByNode.values()];
}

/** `uris` has the new references without their prefix. One that a chart has encoded is encoded the same way again. */
export function replaceReferences(
  context: StageContext,
  { site, resource }: ResourceSite,
  uris: ReadonlyMap<ReferenceMatch, string>,
): void {
  if (!site.references.some((match) => uris.has(match))) return;
  const contentOf = (match: ReferenceMatch): PastedContent | undefined => {
    const uri = uris.get(match);
    const closingPlus = hasClosingPlus(match) ? '+' : '';
    return uri === undefined ? undefined : { content: `${match.prefix}+${uri}${closingPlus}` };
  };
  rewriteSiteText(context.editor(resource), site, planPastes(site, contentOf));
}
