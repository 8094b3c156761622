/** Reads a boolean as Go programs spell it: `1`, `t` or `true`, and `0`, `f` or `false`. Undefined for other text. */
export function parseGoBoolean(text: string): boolean | undefined {
  if (/^(?:1|t|true)$/i.test(text)) return true;
  if (/^(?:0|f|false)$/i.test(text)) return false;
  return undefined;
}
