import { maskReference } from '../../core/mask-reference.js';
import { isSameValue } from '../../core/value.js';
import { mayHoldReferences } from '../../manifest/parse-filters.js';
import { type ReferenceMatch, unnestedUri } from '../../reference/find.js';
import { formatReference } from '../../reference/format.js';
import { schemeOf, toReference } from '../../reference/match.js';
import { parseReference } from '../../reference/parse.js';
import type { Requester } from '../../resolver/authorizer.js';
import { readIfPresent } from '../../resolver/read-if-present.js';
import { resolveInText } from '../../resolver/resolve-in-text.js';
import type { Resolver } from '../../resolver/resolver.js';
import { unpinnedReference } from '../../resolver/versions.js';
import { rewriteReferences } from '../expand/rewrite-references.js';
import { siteLocation } from '../expand/scan-references.js';
import { unignoredResources } from '../pipeline/select-resources.js';
import type { Stage } from '../pipeline/stage.js';
import type { PinSettings } from './options.js';

export function createPinStage({ update = false, dryRun }: PinSettings): Stage {
  return {
    parseFilter: mayHoldReferences,
    async run(context) {
      const { resolver, report } = context;
      await rewriteReferences(context, unignoredResources(context), async (match, requester, site) => {
        const pinned = await pinReference(resolver, match, requester, update);
        if (!dryRun || pinned === undefined) return pinned;
        report.info(`would become ${maskReference(`${match.prefix}+${pinned}`)}`, siteLocation(site, match));
        return undefined;
      });
      if (dryRun) report.nextStep('dry run: nothing was written');
      return undefined;
    },
  };
}

/** Returns the reference pinned to its entry's current version, without its prefix, or undefined if it is to stay. */
async function pinReference(
  resolver: Resolver,
  match: ReferenceMatch,
  requester: Requester,
  update: boolean,
): Promise<string | undefined> {
  const { store } = await resolver.stores.open(schemeOf(match));
  const { versions } = store;
  if (!versions) return undefined;
  const uri = unnestedUri(match);
  if (uri === undefined) {
    requester.warn?.('not pinned, since other references are nested in it');
    return undefined;
  }
  const reference = toReference(match, uri);
  const isPinned = versions.of(reference) !== undefined;
  if (isPinned && !update) return undefined;

  const followingCurrent = resolver.follow(isPinned ? unpinnedReference(store, reference) : reference, requester);
  const [current, before] = await Promise.all([
    resolveInText(resolver, match, requester, followingCurrent),
    isPinned ? readIfPresent(resolver, reference, requester) : undefined,
  ]);
  if (current.version === undefined) {
    if (!current.isFallback) requester.warn?.('not pinned, since what it reads has no single version');
    return undefined;
  }
  if (isPinned && isSameValue(before, current.value)) return undefined;
  return formatReference(versions.at(parseReference(uri), current.version));
}
