import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { ExactUse, Uses } from '../../functions/pipeline/project-view.js';
import { formatUse } from '../../functions/pipeline/project-view.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import type { SiteValue } from '../../functions/storing/store-values.js';
import { nameOfStore } from '../../resolver/placed-reference.js';
import type { PlacedValue } from '../../resolver/writer.js';
import type { PlannedCopy } from './plan-copies.js';
import type { MoveRequest } from './request.js';

export function summarizeCopies(
  { report }: StageContext,
  placed: ReadonlyMap<SiteValue, PlacedValue>,
  { dryRun }: MoveRequest,
): void {
  const countsByStore = new Map<string, number>();
  for (const { destination } of placed.keys()) {
    const store = nameOfStore(destination);
    countsByStore.set(store, (countsByStore.get(store) ?? 0) + 1);
  }
  for (const [store, count] of [...countsByStore].sort()) {
    report.info(`${dryRun ? 'would copy' : 'copied'} ${count} ${count === 1 ? 'value' : 'values'} to ${store}`);
  }
}

/** A value that was one is now several, and whoever rotates it has to know. */
export function reportSplitValues(
  context: StageContext,
  copies: readonly PlannedCopy[],
  placed: ReadonlyMap<SiteValue, PlacedValue>,
  uses: Uses,
): void {
  const copiesBySource = new Map<string, PlannedCopy[]>();
  for (const copy of copies) getOrCreate(copiesBySource, copy.movable.sourceId, () => []).push(copy);
  const fileOf = ({ movable }: PlannedCopy): { readonly name: string; readonly realPath?: string } => {
    const { resource } = movable.resourceSite;
    return context.embeddedSecretOf(resource)?.host ?? resource.source;
  };
  const placeOf = ({ placement }: PlannedCopy): string =>
    JSON.stringify([placement.destination.id, placed.get(placement)?.slot]);

  const partedFiles = new Set<string>();
  const leftBehind = new Set<ExactUse>();
  for (const sharers of copiesBySource.values()) {
    const files = sharers.map(fileOf);
    if (new Set(sharers.map(placeOf)).size > 1) for (const { name } of files) partedFiles.add(name);
    const source = sharers[0]?.movable.source;
    for (const use of source ? uses.ofKey(source, source.fragment ?? []) : []) {
      const hasMoved = files.some(({ realPath }) => realPath === use.source.realPath);
      if (!hasMoved && !use.isIncidental) leftBehind.add(use);
    }
  }
  const { report } = context;
  if (partedFiles.size > 0) {
    report.info(`these shared a value, and now have a copy each: ${formatNames([...partedFiles])}`);
  }
  if (leftBehind.size > 0) {
    const places = formatNames([...new Set([...leftBehind].map(formatUse))]);
    report.warn('conflict', `these go on reading the old store, so a new value will not reach them: ${places}`);
  }
}
