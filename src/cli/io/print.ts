import { styleText } from 'node:util';
import { type Finding, formatFinding } from '../../core/finding.js';
import type { RunOptions } from '../../core/options/run-options.js';
import { setProgressDisplay } from '../../core/progress.js';
import { isTerminal, showStatus, writeStderr, writeStdout } from '../../system/standard-streams.js';
import { isTerminalLent } from '../../system/terminal-turns.js';
import { EXIT } from '../exit-codes.js';

const DESCRIPTORS = { stdout: 1, stderr: 2 } as const;
const COLOUR_BY_SEVERITY = { error: 'red', warning: 'yellow' } as const;

export function printFindings(findings: readonly Finding[], { quiet }: RunOptions = {}): void {
  const shown = findings.filter(({ severity }) => !quiet || severity === 'error');
  const lines = shown.map((finding) =>
    formatFinding(finding, (severity) => paint(COLOUR_BY_SEVERITY[severity], severity, 'stderr')),
  );
  writeStderr(lines.map((line) => `${line}\n`).join(''));
}

/** Prints a command's output and gives its exit code. A command that failed has no output. */
export function printResult(output: string | Uint8Array | undefined): number {
  if (output === undefined) return EXIT.failed;
  writeStdout(output);
  // A value would run into the shell's prompt. A pipe or file gets it exactly.
  const endsInLine = output.length > 0 && output.at(-1) !== (typeof output === 'string' ? '\n' : 0x0a);
  if (endsInLine && isTerminal(DESCRIPTORS.stdout)) writeStdout('\n');
  return EXIT.done;
}

/** Styles a text if the stream that it is meant for is a terminal. Node itself honours NO_COLOR and TERM=dumb. */
export function paint(
  style: 'red' | 'green' | 'yellow' | 'cyan' | 'bold' | 'dim',
  text: string,
  stream: keyof typeof DESCRIPTORS = 'stdout',
): string {
  return isTerminal(DESCRIPTORS[stream]) ? styleText(style, text, { stream: process[stream] }) : text;
}

/** From now on, what the run reports of its progress is shown at a terminal, unless a prompt is using that. */
export function enableProgress({ quiet, verbose }: RunOptions): void {
  if (quiet || verbose || process.env.TERM === 'dumb' || !isTerminal(DESCRIPTORS.stderr)) return;
  setProgressDisplay((text) => isTerminalLent() || showStatus(text));
}
