import { dirname, extname, join, parse, sep } from 'node:path';
import { countSharedSteps } from '../core/util/count-shared-steps.js';
import { getOrCreate } from '../core/util/get-or-create.js';
import type { Value } from '../core/value.js';
import { isSameValue, valueAt } from '../core/value.js';
import type { ExactUse } from '../functions/pipeline/project-view.js';
import type { SopsOutline } from '../sops/index.js';

/**
 * A reference names its store from the root, so after `git mv dev staging` it still says `dev/db.enc`. This finds the
 * store that has moved along with each such manifest. It takes a store for renamed only if the one that is named lacks
 * the key, or has itself just arrived with another manifest, by a rename or a copy. It needs no key.
 */
export async function findRenamedStores(
  uses: readonly ExactUse[],
  sopsFiles: ReadonlyMap<string, Buffer>,
): Promise<Map<ExactUse, string>> {
  const placesByRoute = new Map<string, string[]>();
  const candidates = uses.flatMap((use) => {
    const { target, source, isIncidental } = use;
    if (isIncidental || target.reach !== 'file' || !target.store.writer || source.realPath === undefined) return [];
    const [manifest, store] = [source.realPath, target.entry.path];
    const places = getOrCreate(placesByRoute, `${manifest}\0${store}`, () =>
      placesBeside(manifest, store).filter((place) => sopsFiles.has(place)),
    );
    return places.length > 0 ? [{ use, places }] : [];
  });
  if (candidates.length === 0) return new Map();

  const { outlineSopsFile } = await import('../sops/index.js');
  const outlines = new Map<string, SopsOutline>();
  const ciphertextIn = (path: string, { target }: ExactUse): Value | undefined => {
    const outline = getOrCreate(outlines, path, () => outlineSopsFile(path, sopsFiles.get(path) ?? Buffer.alloc(0)));
    if (outline.state === 'encrypted') return valueAt(outline.document, target.fragment ?? []);
    // A store in conflict may well have the key.
    return outline.state === 'not-encrypted' ? undefined : path;
  };
  const hasKey = (path: string, use: ExactUse): boolean => ciphertextIn(path, use) !== undefined;
  const renamed = new Map<ExactUse, string>();
  for (const { use, places } of candidates) {
    const place = places.find((each) => hasKey(each, use));
    if (place !== undefined) renamed.set(use, place);
  }

  // What is left when nothing more drops out includes two folders that have swapped their names.
  const slotOf = (path: string, { target }: ExactUse): string => JSON.stringify([path, target.fragment]);
  const isCopy = ([use, place]: [ExactUse, string]): boolean =>
    isSameValue(ciphertextIn(place, use), ciphertextIn(use.target.entry.path, use));
  const copies = [...renamed].filter(isCopy);
  // A copy's site gets the same value from either store, but the copy may have taken a renamed store's place.
  for (const [use] of copies) renamed.delete(use);
  for (let sizeBefore = -1; sizeBefore !== renamed.size; ) {
    sizeBefore = renamed.size;
    const arrivals = new Set([...renamed, ...copies].map(([use, place]) => slotOf(place, use)));
    for (const use of renamed.keys()) {
      const { entry, modifiers } = use.target;
      const mayBeMissing = modifiers.optional || modifiers.fallback !== undefined;
      const isInPlace = hasKey(entry.path, use) ? !arrivals.has(slotOf(entry.path, use)) : mayBeMissing;
      if (isInPlace) renamed.delete(use);
    }
  }

  // A file that stayed where it was has lost the same store.
  const lost = [...renamed].filter(([use]) => !hasKey(use.target.entry.path, use));
  const placesBySlot = new Map<string, Set<string>>();
  for (const [use, place] of lost)
    getOrCreate(placesBySlot, slotOf(use.target.entry.path, use), () => new Set()).add(place);
  for (const use of lost.length > 0 ? uses : []) {
    const [place, otherPlace] = placesBySlot.get(slotOf(use.target.entry.path, use)) ?? [];
    if (place !== undefined && otherPlace === undefined && !use.isIncidental && !renamed.has(use))
      renamed.set(use, place);
  }
  return renamed;
}

/** Where the store would lie if it had been renamed together with the manifest, the likeliest place first. */
export function placesBeside(manifest: string, store: string): string[] {
  const steps = store.split(sep);
  const folderSteps = dirname(manifest).split(sep);
  const sharedCount = countSharedSteps(folderSteps, steps.slice(0, -1));
  const places: string[] = [];
  for (let length = folderSteps.length; length > sharedCount; length--) {
    for (let start = sharedCount; start < steps.length; start++) {
      places.push([...folderSteps.slice(0, length), ...steps.slice(start)].join(sep));
    }
  }
  const { dir, name } = parse(manifest);
  return [...places, join(dir, name + extname(store))].filter((place) => place !== store);
}
