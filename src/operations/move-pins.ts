import { Report } from '../core/report.js';
import type { StageServices } from '../functions/pipeline/stage.js';
import { createRepinStage, type WrittenEntry } from '../functions/storing/repin.js';
import { readInput } from '../hosts/read-input.js';
import { isEnvFileName } from '../manifest/embedded/env-file.js';
import { type ExactUse, formatUseLocation, type UseIndex } from '../project/use-index.js';
import { readsSlot } from '../resolver/slots.js';
import { EDITS_REFERENCES, type FileEdits } from './edit-files.js';

/**
 * Moves the tree's pins to the versions that were just written, wherever the value stays the same or was meant to
 * change. Stores erase old versions, so a pin that stayed behind would one day stop working.
 */
export async function movePins(
  edits: FileEdits,
  written: readonly WrittenEntry[],
  uses: UseIndex,
  { report }: StageServices,
): Promise<boolean> {
  const stage = createRepinStage(written);
  const paths = new Set<string>();
  for (const { destination, version, changedSlot } of written) {
    const pinned = uses.ofEntry(destination.target).filter((use) => use.pin !== undefined && use.pin !== version);
    for (const use of pinned.filter(({ isIncidental }) => !isIncidental)) {
      if (canBeRewritten(use)) paths.add(use.source.name);
      else if (changedSlot && readsSlot(use.target.fragment ?? [], changedSlot)) {
        report.warn(
          'conflict',
          `${formatUseLocation(use)} stays pinned to the old value, since it is no manifest; edit it`,
        );
      }
    }
  }
  if (!stage || paths.size === 0) return true;
  // A pin in an excluded file follows too, and reading these files is no news to the user.
  const input = await readInput(
    { filename: [...paths], builderArgs: [], inPlace: true },
    EDITS_REFERENCES,
    true,
    new Report(),
  );
  return edits.run(stage, input);
}

function canBeRewritten({ resource, source }: ExactUse): boolean {
  const isOnlyReference = /^\w*ref\+\S+\s*$/.test(source.text);
  return resource !== undefined || isOnlyReference || isEnvFileName(source.name);
}
