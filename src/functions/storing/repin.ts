import { isSameValue } from '../../core/value.js';
import { mayHoldReferences } from '../../manifest/parse-filters.js';
import { type ReferenceMatch, unnestedUri } from '../../reference/find.js';
import { formatReference } from '../../reference/format.js';
import { schemeOf, toReference } from '../../reference/match.js';
import { parseReference } from '../../reference/parse.js';
import type { Reference } from '../../reference/reference.js';
import { withAccessParamsOf } from '../../resolver/entry-identity.js';
import type { Resolver } from '../../resolver/resolver.js';
import { readsSlot } from '../../resolver/slots.js';
import { entryId, unpinnedReference } from '../../resolver/versions.js';
import { readIfPresent } from '../expand/read-if-present.js';
import { rewriteReferences } from '../expand/rewrite-references.js';
import { unignoredResources } from '../pipeline/select-resources.js';
import type { Stage } from '../pipeline/stage.js';
import type { StoredEntry } from '../sanitize/store-values.js';

export interface WrittenEntry extends Pick<StoredEntry, 'destination' | 'version' | 'written'> {
  /** The references that read this slot move to the new version although their value changes. */
  readonly changedSlot?: readonly string[];
}

const AS_OPERATOR = { trusted: true };

/**
 * Moves the other pinned references into each written entry to its new version, where their value is the same there.
 * Stores erase old versions, so references that stayed behind would one day stop working.
 */
export function createRepinStage(stored: readonly WrittenEntry[]): Stage | undefined {
  const written = stored.filter((entry) => entry.written && entry.version !== undefined);
  if (written.length === 0) return undefined;
  return {
    parseFilter: mayHoldReferences,
    async run(context) {
      const { resolver } = context;
      const writtenById = new Map<string, WrittenEntry>();
      for (const entry of written) {
        writtenById.set(await idOfNewest(resolver, { ...entry.destination.reference, fragment: ['key'] }), entry);
      }
      const schemes = new Set(written.map(({ destination }) => destination.reference.scheme));
      await rewriteReferences(context, unignoredResources(context), async (match) => {
        if (!schemes.has(schemeOf(match))) return undefined;
        // The values are safe by now, and a reference that cannot be moved is no worse off than before.
        return repinReference(resolver, match, writtenById).catch(() => undefined);
      });
      return undefined;
    },
  };
}

async function idOfNewest(resolver: Resolver, reference: Reference): Promise<string> {
  const { store } = await resolver.stores.open(reference.scheme);
  return entryId(await resolver.authorize(unpinnedReference(store, reference), AS_OPERATOR));
}

async function repinReference(
  resolver: Resolver,
  match: ReferenceMatch,
  writtenById: ReadonlyMap<string, WrittenEntry>,
): Promise<string | undefined> {
  const uri = unnestedUri(match);
  const { versions } = (await resolver.stores.open(schemeOf(match))).store;
  if (uri === undefined || !versions) return undefined;
  const reference = toReference(match, uri);
  const pinnedVersion = versions.of(reference);
  if (pinnedVersion === undefined) return undefined;
  const entry = writtenById.get(await idOfNewest(resolver, reference));
  if (!entry || entry.version === pinnedVersion) return undefined;
  const repinned = formatReference(versions.at(parseReference(uri), entry.version));
  const { fragment = [] } = await resolver.authorize(reference, AS_OPERATOR);
  if (entry.changedSlot && readsSlot(fragment, entry.changedSlot)) return repinned;

  const reachable = withAccessParamsOf(entry.destination.target, reference);
  const [before, after] = await Promise.all([
    readIfPresent(resolver, reachable, AS_OPERATOR),
    readIfPresent(resolver, versions.at(reachable, entry.version), AS_OPERATOR),
  ]);
  return before !== undefined && isSameValue(before, after) ? repinned : undefined;
}
