import { matchFrom } from '../core/util/match-from.js';
import { base64Cores } from '../core/value.js';

// A marker is a few characters that every reference has, however a chart has encoded it. The search for references
// looks only where a marker is, and a document without one is not parsed. So skipping cannot hide a reference.

/** A reference is recognized under this many layers of base64, besides the one of a Secret's `data`. */
const BASE64_LAYERS = 3;

/** `ref+` and its percent-encoded form `ref%2B` share these letters in base64. There is one string for each alignment. */
const ONCE_ENCODED_MARKERS = ['cmVm', 'JlZi', 'yZWY'];

/** These are `ref+`, and the start of its percent-encoded form and of a JSON writer's `ref\u002B`. */
const TEXT_MARKERS = ['ref+', 'ref%2', 'ref\\u002', 'ref\\\\'];

/** Every marker contains one of these, and they start with characters that are rare in manifests. */
const RARE_PARTS = ['+', '%2', '\\u002', '\\\\', 'Z', 'X', 'J', 'Y', 'V', 'F', 'R', 'Wm', 'xaa', '1dt'];
const ANY_RARE_PART = new RegExp(RARE_PARTS.map(escapeSigns).join('|'));

/** Up to this length, one pattern for all markers is faster than a search for each rare part. */
const LONGEST_SHORT_TEXT = 100;

const patternsByRarePart = new Map<string, RegExp>();
let base64Markers: string[] | undefined;
let base64MarkerPattern: RegExp | undefined;
let anyMarkerPattern: RegExp | undefined;

/** Whether the text may hold a reference, in clear or encoded. It can be wrong only by saying yes. */
export function hasReferenceMarker(text: string): boolean {
  if (text.length <= LONGEST_SHORT_TEXT) {
    // This much smaller pattern rules out most short texts.
    if (!ANY_RARE_PART.test(text)) return false;
    anyMarkerPattern ??= new RegExp([...TEXT_MARKERS, ...listBase64Markers()].map(escapeSigns).join('|'));
    return anyMarkerPattern.test(text);
  }
  // This runs over nearly all input, and the search for a rare character is several times faster than any pattern.
  for (const part of RARE_PARTS) {
    for (let index = text.indexOf(part); index !== -1; index = text.indexOf(part, index + 1)) {
      const pattern = patternsByRarePart.get(part) ?? createPatternAround(part);
      if (matchFrom(pattern, text, index)) return true;
    }
  }
  return false;
}

/** Returns an offset inside the next base64 that may hold a reference, or -1. */
export function findBase64Marker(text: string, from: number): number {
  base64MarkerPattern ??= new RegExp(listBase64Markers().join('|'), 'g');
  return matchFrom(base64MarkerPattern, text, from)?.index ?? -1;
}

/** Makes a pattern that matches where `part` starts, if it stands there as a part of some marker. */
function createPatternAround(part: string): RegExp {
  const markers = [...TEXT_MARKERS, ...listBase64Markers()].filter((marker) => marker.includes(part));
  const alternatives = markers.map((marker) => {
    const index = marker.indexOf(part);
    return `(?<=${escapeSigns(marker.slice(0, index))})${escapeSigns(marker.slice(index))}`;
  });
  const pattern = new RegExp(alternatives.join('|'), 'y');
  patternsByRarePart.set(part, pattern);
  return pattern;
}

function escapeSigns(text: string): string {
  return text.replace(/[+\\]/g, '\\$&');
}

function listBase64Markers(): string[] {
  if (base64Markers) return base64Markers;
  base64Markers = [];
  let layer = ONCE_ENCODED_MARKERS;
  for (let depth = 1; depth <= BASE64_LAYERS; depth++) {
    base64Markers.push(...layer);
    layer = layer.flatMap(base64Cores);
  }
  return base64Markers;
}
