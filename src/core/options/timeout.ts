import { parseDurationMs } from '../util/go-duration.js';

const LONGEST_TIMEOUT_MS = 24 * 3_600_000;

export const WRONG_TIMEOUT = 'the timeout must be a duration between 1ms and 24h, such as 500ms, 10s or 2m';

/** A bare number counts seconds. Gives undefined for text that is no duration, or one out of range. */
export function parseTimeoutMs(text: string): number | undefined {
  const isBareNumber = /^[\d.]+$/.test(text);
  const ms = parseDurationMs(isBareNumber ? `${text}s` : text);
  if (ms === undefined) return undefined;
  return ms >= 1 && ms <= LONGEST_TIMEOUT_MS ? ms : undefined;
}
