import { getOrCreate } from '../../core/util/get-or-create.js';
import { isSameValue, type ValueMap } from '../../core/value.js';
import { isObjectReference } from '../../manifest/reference-sites.js';
import { isSecret } from '../../manifest/resource.js';
import { isSecretField, secretEntries } from '../../manifest/secret.js';
import { effectivePairs, type MapNode, type Node, type Pair } from '../../yaml/tree.js';
import type { StageContext } from '../pipeline/stage.js';
import { type ResourceSite, siteLocation } from './scan-references.js';

/** An entry that gives way to the members of an object. */
export interface ObjectMerge extends ResourceSite {
  readonly members: ValueMap;
}

export const ALIAS_CLASH = 'an alias uses this value in places that need it in different forms; write it out in both';

/** Whether the site's entry stands for a map whose members are merged into the parent. */
export function isMergeSite({ site }: ResourceSite): boolean {
  return site.isKey || (site.pair !== undefined && site.references[0]?.prefix === 'hoistedobjref');
}

/** Leaves out the sites that are in the same map as one of `others`. */
export function withoutMapsOf<Site extends ResourceSite>(
  sites: readonly Site[],
  others: readonly ResourceSite[],
): Site[] {
  const maps = new Set(others.map(({ site }) => site.parent));
  return sites.filter(({ site }) => !maps.has(site.parent));
}

/** Entries apply in the sorted order of their keys and the later wins. A key that is written out wins over all. */
export function applyMerges(context: StageContext, merges: readonly ObjectMerge[]): void {
  const byMap = new Map<Node | undefined, Map<Pair, ObjectMerge>>();
  for (const merge of merges) {
    const { pair, parent } = merge.site;
    if (!pair) continue;
    // Through aliases one entry can stand in several places, and it is written once.
    const mergesOfMap = getOrCreate(byMap, parent, () => new Map<Pair, ObjectMerge>());
    const first = getOrCreate(mergesOfMap, pair, () => merge);
    if (!isSameValue(first.members, merge.members)) {
      context.report.error('invalid-input', ALIAS_CLASH, siteLocation(merge));
    }
  }
  for (const [map, entries] of byMap) if (map?.kind === 'map') mergeInto(context, map, entries);
}

function mergeInto(context: StageContext, map: MapNode, entries: ReadonlyMap<Pair, ObjectMerge>): void {
  const sorted = [...entries].sort(([a], [b]) => (a.name < b.name ? -1 : 1));
  const winners = new Map<string, Pair>();
  for (const [pair, { members }] of sorted) for (const key of members.keys()) winners.set(key, pair);
  const first = sorted[0]?.[1];
  if (!first) return;
  const editor = context.editor(first.resource);
  const written = writtenKeys(first, map, entries);

  for (const [pair, { members, site }] of entries) {
    // In vals, the map that a plain reference in a key gives wins over what is written.
    const overrides = !site.references.some(isObjectReference);
    editor.remove(map, pair);
    for (const [key, value] of members) {
      if (winners.get(key) !== pair) continue;
      if (written.has(key)) {
        if (!overrides) continue;
        for (const loser of map.pairs) if (loser.name === key) editor.remove(map, loser);
      }
      editor.add(map, { key, value }, pair);
    }
  }
}

/** Lists the keys that are written out beside the merges. In a Secret, `data` and `stringData` share their keys. */
function writtenKeys(
  { resource, site }: ResourceSite,
  map: MapNode,
  merges: ReadonlyMap<Pair, ObjectMerge>,
): Set<string> {
  const inSecretField = isSecret(resource) && site.path.length === 2 && isSecretField(`${site.path[0]}`);
  const pairs = inSecretField ? secretEntries(resource).map(({ pair }) => pair) : [...effectivePairs(map).values()];
  return new Set(pairs.filter((pair) => !merges.has(pair)).map(({ name }) => name));
}
