import { SecretRefError } from '../errors.js';
import type { StoreOptions } from '../functions/definitions.js';
import type { ResolverOptions } from '../resolver/stores.js';

const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };
const LONGEST_TIMEOUT_MS = 24 * 3_600_000;

/** What the flags and the environment say about calling stores. */
export async function resolverOptions({
  allow = [],
  policy,
  concurrency,
  timeout,
}: StoreOptions): Promise<ResolverOptions> {
  const path = policy ?? (process.env.SECRETREF_POLICY || undefined);
  const file =
    path === undefined ? undefined : { path, rules: (await import('./policy-file.js')).readPolicyFile(path) };
  // A comma may also stand inside a pattern, as in `args=a,b`.
  const fromEnvironment = process.env.SECRETREF_ALLOW?.split(/\s+|,(?=[\w*+]+:\/\/|\s)/).filter(Boolean) ?? [];
  return {
    policy: { allow: [...allow, ...fromEnvironment], file },
    concurrency,
    timeoutMs: timeout === undefined ? undefined : parseDuration(timeout),
  };
}

/** As Go writes them, such as `1m30s`. A bare number counts seconds. */
function parseDuration(text: string): number {
  const withUnit = /^[\d.]+$/.test(text) ? `${text}s` : text;
  const parts = [...withUnit.matchAll(/(\d+(?:\.\d+)?)(ms|s|m|h)/gy)];
  const ms = parts.reduce((sum, [, amount, unit = '']) => sum + Number(amount) * (UNIT_MS[unit] ?? 0), 0);
  if (ms < 1 || ms > LONGEST_TIMEOUT_MS || parts.map(([part]) => part).join('') !== withUnit) {
    throw new SecretRefError('usage', 'the timeout must be a duration between 1ms and 24h, such as 500ms, 10s or 2m');
  }
  return ms;
}
