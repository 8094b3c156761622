const MILLISECONDS_PER_UNIT: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

/** Reads a duration as Go writes it, such as `1m30s`, in milliseconds. Returns undefined for any other text. */
export function parseDurationMs(text: string): number | undefined {
  let milliseconds = 0;
  let parsedLength = 0;
  for (const [term, amount, unit = ''] of text.matchAll(/(\d+(?:\.\d+)?)(ms|s|m|h)/gy)) {
    milliseconds += Number(amount) * (MILLISECONDS_PER_UNIT[unit] ?? 0);
    parsedLength += term.length;
  }
  return parsedLength === text.length ? milliseconds : undefined;
}
