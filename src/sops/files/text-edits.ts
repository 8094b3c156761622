export interface TextReplacement {
  readonly start: number;
  readonly end: number;
  readonly text: string;
}

/** Applies replacements that do not overlap. */
export function replaceSpans(text: string, replacements: readonly TextReplacement[]): string {
  let result = '';
  let copiedUpTo = 0;
  for (const { start, end, text: replacement } of replacements.toSorted((a, b) => a.start - b.start)) {
    result += text.slice(copiedUpTo, start) + replacement;
    copiedUpTo = Math.max(copiedUpTo, end);
  }
  return result + text.slice(copiedUpTo);
}

/** The text of the line before `offset`. */
export function textBeforeOnLine(text: string, offset: number): string {
  return text.slice(text.slice(0, offset).lastIndexOf('\n') + 1, offset);
}

/** The position of the line break after `offset`, or the end of the text. */
export function endOfLineAt(text: string, offset: number): number {
  const distance = text.slice(offset).search(/\r?\n/);
  return distance === -1 ? text.length : offset + distance;
}

/** Joins lines so that the first continues a line of `text`, and each other one starts with `margin`. */
export function joinLinesLike(text: string, lines: readonly string[], margin: string): string {
  const lineBreak = text.includes('\r\n') ? '\r\n' : '\n';
  return lines.map((line, index) => (index > 0 && line !== '' ? margin + line : line)).join(lineBreak);
}
