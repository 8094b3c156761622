import { getOrCreate } from './get-or-create.js';

/** A needle must have at least this many characters. */
export const SHORTEST_NEEDLE = 6;
const PIECE_LENGTH = 4;
/** Each offset within a stride has one bit of a byte. */
const LONGEST_STRIDE = 8;
const FILTER_BITS = 20;

/**
 * Finds any number of needles in one pass over a text. It looks at one short piece in each stride, and the stride is
 * so short that each needle in the text covers such a piece.
 */
export class MultiSearch {
  private readonly stride: number;
  /** For the hash of a piece, the offsets at which some needle has it, as bits. */
  private readonly offsetsByPiece = new Uint8Array(1 << FILTER_BITS);
  private readonly lengthsByStart = new Map<string, Set<number>>();

  constructor(private readonly needles: ReadonlySet<string>) {
    this.stride = [...needles].reduce((most, { length }) => Math.min(most, length - PIECE_LENGTH + 1), LONGEST_STRIDE);
    for (const needle of needles) {
      for (let offset = 0; offset < this.stride; offset++) {
        const hash = hashOfPiece(needle, offset);
        this.offsetsByPiece[hash] = (this.offsetsByPiece[hash] ?? 0) | (1 << offset);
      }
      getOrCreate(this.lengthsByStart, needle.slice(0, SHORTEST_NEEDLE), () => new Set<number>()).add(needle.length);
    }
  }

  /** The matches come in no particular order. */
  forEachMatch(text: string, onMatch: (needle: string, start: number) => void): void {
    const { stride, offsetsByPiece } = this;
    for (let at = 0; at + PIECE_LENGTH <= text.length; at += stride) {
      let offsets = offsetsByPiece[hashOfPiece(text, at)] ?? 0;
      for (let start = at; offsets !== 0 && start >= 0; start--, offsets >>= 1) {
        if ((offsets & 1) === 0) continue;
        for (const length of this.lengthsByStart.get(text.slice(start, start + SHORTEST_NEEDLE)) ?? []) {
          const candidate = text.slice(start, start + length);
          if (candidate.length === length && this.needles.has(candidate)) onMatch(candidate, start);
        }
      }
    }
  }
}

/** Multiplying by the golden ratio spreads the pieces over the filter. */
function hashOfPiece(text: string, at: number): number {
  const piece =
    (text.charCodeAt(at) << 24) ^
    (text.charCodeAt(at + 1) << 16) ^
    (text.charCodeAt(at + 2) << 8) ^
    text.charCodeAt(at + 3);
  return Math.imul(piece, 0x9e3779b1) >>> (32 - FILTER_BITS);
}
