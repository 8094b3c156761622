import { countOccurrences } from '../core/util/count-occurrences.js';
import { changeV8Flags, type V8Flag } from './v8-flags.js';

/*
 * Node 20 optimizes eagerly, on four threads. In a run of under a second that takes up to half of the CPU time, and on
 * two cores it holds up the run itself. Only the command line tunes it. Other versions of V8 have other flags.
 */

const IS_TUNABLE = process.versions.v8.startsWith('11.3.');

/** With less input, the run is over before the optimizer has cost much. */
const MANY_FILES = 300;
const MANY_SECRETS = 100;
const MANY_REFERENCES = 500;
const VERY_MANY_SECRETS = 2000;
/** Searching all of a large stream would take milliseconds. */
const SEARCHED_LENGTH = 1024 * 1024;

/** This suits hundreds of functions that are mildly busy. The budget is the bytecode that one runs until its turn comes. */
const OPTIMIZE_LATER: V8Flag = { changed: '--interrupt-budget=1000000', usual: '--interrupt-budget=67584' };
/** This suits a few dozen functions that are very busy: without inlining, their optimized code is ready sooner. */
const OPTIMIZE_QUICKLY: V8Flag = { changed: '--no-turbo-inlining', usual: '--turbo-inlining' };
/** The young generation reaches its full size in one step, so that what was parsed is copied less often. */
const GROW_AT_ONCE: V8Flag = { changed: '--semi-space-growth-factor=16', usual: '--semi-space-growth-factor=2' };

/** This is for a run that is about to read a whole tree. */
export async function tuneOptimizerForTree(): Promise<void> {
  if (IS_TUNABLE) await changeV8Flags(OPTIMIZE_LATER);
}

export async function tuneOptimizerForManifests(texts: readonly string[]): Promise<void> {
  if (!IS_TUNABLE) return;
  if (texts.length >= MANY_FILES) return tuneOptimizerForTree();
  const secretCount = estimateCount(texts, 'kind: Secret');
  if (secretCount >= VERY_MANY_SECRETS) return changeV8Flags(OPTIMIZE_QUICKLY, GROW_AT_ONCE);
  const isBusy = secretCount >= MANY_SECRETS || estimateCount(texts, 'ref+') >= MANY_REFERENCES;
  if (isBusy) return changeV8Flags(OPTIMIZE_LATER);
}

function estimateCount(texts: readonly string[], word: string): number {
  return texts.reduce((sum, text) => sum + countOccurrences(text.slice(0, SEARCHED_LENGTH), word), 0);
}
