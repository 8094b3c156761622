import { isSameValue } from '../../core/value.js';
import { isEnvFileName } from '../../manifest/embedded/env-file.js';
import { isLoneReference } from '../../manifest/mentions/file-mentions.js';
import { mayHoldReferences } from '../../manifest/parse-filters.js';
import { type ReferenceMatch, unnestedUri } from '../../reference/find.js';
import { formatReference } from '../../reference/format.js';
import { schemeOf, toReference } from '../../reference/match.js';
import { parseReference } from '../../reference/parse.js';
import { authorizeNewest, entryIdentity, entryReferenceOf, withAccessParamsOf } from '../../resolver/entry-identity.js';
import { readIfPresent } from '../../resolver/read-if-present.js';
import type { Resolver } from '../../resolver/resolver.js';
import { readsSlot } from '../../resolver/slots.js';
import type { WrittenEntry } from '../../resolver/writer.js';
import { rewriteReferences } from '../expand/rewrite-references.js';
import type { ExactUse } from '../pipeline/project-view.js';
import { unignoredResources } from '../pipeline/select-resources.js';
import type { Stage } from '../pipeline/stage.js';

const AS_OPERATOR = { trusted: true };

/**
 * Moves the other pinned references into each written entry to its new version, where their value is the same there.
 * Stores erase old versions, so references that stayed behind would one day stop working.
 */
export function createRepinStage(stored: readonly WrittenEntry[]): Stage | undefined {
  const written = stored.filter((entry) => entry.version !== undefined);
  if (written.length === 0) return undefined;
  return {
    parseFilter: mayHoldReferences,
    async run(context) {
      const { resolver } = context;
      const writtenById = new Map(written.map((entry) => [entryIdentity(entry.destination.target), entry]));
      const schemes = new Set(written.map(({ destination }) => destination.reference.scheme));
      await rewriteReferences(context, unignoredResources(context), async (match) => {
        const { store } = await resolver.stores.open(schemeOf(match)).catch(() => ({ store: undefined }));
        if (!schemes.has(store?.writer?.scheme ?? schemeOf(match))) return undefined;
        // The values are safe by now, and a reference that cannot be moved is no worse off than before.
        return repinReference(resolver, match, writtenById).catch(() => undefined);
      });
      return undefined;
    },
  };
}

/** Whether the stage above sees a use, once its file is the input. */
export function canBeRepinned({ resource, source }: ExactUse): boolean {
  return resource !== undefined || isLoneReference(source.text) || isEnvFileName(source.name);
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
  const entry = writtenById.get(entryIdentity(await authorizeNewest(resolver.stores, reference, AS_OPERATOR)));
  if (!entry || entry.version === pinnedVersion) return undefined;
  const repinned = formatReference(versions.at(parseReference(uri), entry.version));
  const target = await resolver.authorize(reference, AS_OPERATOR);
  const { fragment = [] } = target;
  if (entry.rotatedSlots.some((slot) => readsSlot(fragment, slot))) return repinned;
  const rescued = entry.rescued.find(
    ({ version, slot }) => version === pinnedVersion && isSameValue([...slot], [...fragment]),
  );
  if (rescued) {
    const renamed = { ...parseReference(uri), path: entryReferenceOf(target).path, fragment: rescued.newSlot };
    return formatReference(versions.at(renamed, entry.version));
  }

  const reachable = withAccessParamsOf(entry.destination.target, reference);
  const [before, after] = await Promise.all([
    readIfPresent(resolver, reachable, AS_OPERATOR),
    readIfPresent(resolver, versions.at(reachable, entry.version), AS_OPERATOR),
  ]);
  return before !== undefined && isSameValue(before, after) ? repinned : undefined;
}
