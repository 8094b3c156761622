import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { ROOT } from './bundle.js';
import { WARM_UP_STDIN } from './warm-up-inputs.js';

/** Runs the bundled warm-up script with `node`, which saves a code cache for each chunk beside it, and removes it. */
export function saveCodeCaches(node: string, warmUpScript: string): void {
  execFileSync(node, [warmUpScript], {
    cwd: ROOT,
    // V8 rejects a cache that was made under other flags than the run's.
    env: { ...process.env, NODE_OPTIONS: undefined },
    input: WARM_UP_STDIN,
    stdio: ['pipe', 'ignore', 'inherit'],
  });
  rmSync(warmUpScript);
}
