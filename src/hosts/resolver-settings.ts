import { SecretRefError } from '../core/errors.js';
import type { RunOptions } from '../core/options/run-options.js';
import { parseTimeoutMs, WRONG_TIMEOUT } from '../core/options/timeout.js';
import type { PolicyOptions } from '../resolver/policy.js';
import type { ResolverSettings } from '../resolver/settings.js';

/** What the flags and the environment say about calling stores. */
export async function readResolverSettings(options: RunOptions): Promise<ResolverSettings> {
  const { allow = [], policy, concurrency, timeout } = options;
  return {
    policy: { allow: [...allow, ...patternsFromEnvironment()], file: await loadPolicyFile(policy) },
    concurrency,
    timeoutMs: timeout === undefined ? undefined : parseTimeout(timeout),
  };
}

async function loadPolicyFile(flag: string | undefined): Promise<PolicyOptions['file']> {
  const path = flag ?? (process.env.SECRETREF_POLICY || undefined);
  if (path === undefined) return undefined;
  const { readPolicyFile } = await import('./policy-file.js');
  return { path, rules: readPolicyFile(path) };
}

function patternsFromEnvironment(): string[] {
  // A comma separates patterns only before a scheme or a space, since it may stand inside one, as in `args=a,b`.
  return process.env.SECRETREF_ALLOW?.split(/\s+|,(?=[\w*+]+:\/\/|\s)/).filter(Boolean) ?? [];
}

function parseTimeout(text: string): number {
  const ms = parseTimeoutMs(text);
  if (ms === undefined) throw new SecretRefError('usage', WRONG_TIMEOUT);
  return ms;
}
