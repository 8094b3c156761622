/** Runs a pattern from `position`: a sticky pattern must match right there, and a global one searches onwards. */
export function matchFrom(pattern: RegExp, text: string, position: number): RegExpExecArray | null {
  pattern.lastIndex = position;
  return pattern.exec(text);
}
