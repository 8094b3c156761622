import { SecretRefError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { matchFrom } from '../core/util/match-from.js';

export type ReferencePrefix = 'ref' | 'secretref' | 'objref' | 'hoistedobjref';

/** A reference where it stands in a string. */
export interface ReferenceMatch {
  readonly prefix: ReferencePrefix;
  readonly start: number;
  /** Where it ends, which is after the closing `+` if there is one. */
  readonly end: number;
  /** Its text, with the prefix and without the closing `+`. */
  readonly written: string;
  /** What follows the prefix: stretches of text, and the references nested between them. */
  readonly parts: readonly (string | ReferenceMatch)[];
}

/** Matches the start of a reference, up to and including `://`. */
const OPENING = /(?:hoistedobj|obj|secret)?ref\+[\w.-]*:\/\//g;
/** Matches what ends a stretch of a reference's own text: another opening, a `+`, or white space. */
const BOUNDARY = /(?:hoistedobj|obj|secret)?ref\+[\w.-]*:\/\/|[+ \t\r\n]/g;
/** Matches the usual value, which is one reference with nothing in it that could end it. */
const LONE_REFERENCE = /^ref\+[\w.-]*:\/\/[^+ \t\r\n",]{2,}$/;
/** As in vals, a reference needs this many characters after `://`. */
const SHORTEST_BODY = 2;

/** Finds the outermost references in `text`, in order. */
export function findReferences(text: string): ReferenceMatch[] {
  const references: ReferenceMatch[] = [];
  if (!text.includes('ref+')) return references;
  if (LONE_REFERENCE.test(text)) {
    return [{ prefix: 'ref', start: 0, end: text.length, written: text, parts: [text.slice('ref+'.length)] }];
  }
  let opening = matchFrom(OPENING, text, 0);
  while (opening) {
    const reference = readReference(text, opening, 1);
    if (reference) references.push(reference);
    opening = matchFrom(OPENING, text, reference?.end ?? opening.index + opening[0].length);
  }
  return references;
}

/** Reads the reference that starts at `opening`. Returns undefined if too little follows for it to be one. */
function readReference(text: string, opening: RegExpExecArray, depth: number): ReferenceMatch | undefined {
  if (depth > LIMITS.referenceDepth) {
    throw new SecretRefError('too-large', `references are nested more than ${LIMITS.referenceDepth} deep`);
  }
  const start = opening.index;
  const prefix = opening[0].slice(0, opening[0].indexOf('+')) as ReferencePrefix;
  const bodyStart = start + opening[0].length;
  const parts: (string | ReferenceMatch)[] = [];
  let partStart = start + prefix.length + 1;
  let position = bodyStart;
  let end: number;

  while (true) {
    const boundary = matchFrom(BOUNDARY, text, position);
    end = boundary?.index ?? text.length;
    const isAnotherOpening = boundary !== null && boundary[0].length > 1;
    if (!isAnotherOpening) break;
    const separator = findNeighbourSeparator(text.slice(position, end));
    if (separator !== -1) {
      end = position + separator;
      break;
    }
    const nested = readReference(text, boundary, depth + 1);
    position = nested?.end ?? end + boundary[0].length;
    if (nested) {
      parts.push(text.slice(partStart, end), nested);
      partStart = position;
    }
  }

  // As in vals, quotes and commas at the end belong to the text around the reference.
  while (end > partStart && (text[end - 1] === '"' || text[end - 1] === ',')) end--;
  if (parts.length === 0 && end - bodyStart < SHORTEST_BODY) return undefined;
  if (end > partStart) parts.push(text.slice(partStart, end));
  const hasClosingPlus = text[end] === '+';
  return { prefix, start, end: hasClosingPlus ? end + 1 : end, written: text.slice(start, end), parts };
}

/** As in vals, a quote or comma before the next reference makes that a neighbour and not a nested one. */
function findNeighbourSeparator(textBeforeNext: string): number {
  const quote = textBeforeNext.indexOf('"');
  return quote === -1 ? textBeforeNext.lastIndexOf(',') : quote;
}

/** Returns the reference without its prefix, or undefined if others are nested in it. */
export function unnestedUri(reference: ReferenceMatch): string | undefined {
  const first = reference.parts[0];
  return reference.parts.length === 1 && typeof first === 'string' ? first : undefined;
}

export function nestedReferences(reference: ReferenceMatch): ReferenceMatch[] {
  return reference.parts.filter((part) => typeof part !== 'string');
}

/** Whether it is a `secretref+`, or has one nested in it. */
export function isSecretReference(reference: ReferenceMatch): boolean {
  return reference.prefix === 'secretref' || nestedReferences(reference).some(isSecretReference);
}

/** Returns the text before, between and after the references, which is one string more than there are references. */
export function textAround(text: string, references: readonly ReferenceMatch[]): string[] {
  let previousEnd = 0;
  const gaps = references.map(({ start, end }) => {
    const gap = text.slice(previousEnd, start);
    previousEnd = end;
    return gap;
  });
  return [...gaps, text.slice(previousEnd)];
}
