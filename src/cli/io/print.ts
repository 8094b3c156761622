import { type Finding, formatFinding } from '../../core/finding.js';
import type { RunOptions } from '../../core/options/run-options.js';
import { writeStderr, writeStdout } from '../../system/standard-streams.js';
import { EXIT } from '../exit-codes.js';

export function printFindings(findings: readonly Finding[], { quiet }: RunOptions): void {
  const shown = findings.filter(({ severity }) => !quiet || severity === 'error');
  writeStderr(shown.map((finding) => `${formatFinding(finding)}\n`).join(''));
}

/** Prints a command's output and gives its exit code. A command that failed has no output. */
export function printResult(output: string | Uint8Array | undefined): number {
  if (output === undefined) return EXIT.failed;
  writeStdout(output);
  return EXIT.done;
}
