import { type ProgramOptions, type ProgramResult, runProgram } from '../../system/run-program.js';
import { withTerminalTurn } from '../../system/terminal-turns.js';
import type { KeyCall, SopsContext } from '../context.js';

/** A person may have to type a passphrase, unlock a password manager or touch a token. */
export const PROMPT_TIMEOUT_MS = 120_000;

export interface KeyProgram extends Omit<ProgramOptions, 'signal' | 'cwd'> {
  readonly program: string;
  readonly args: readonly string[];
}

/** Runs a program that holds or uses a private key. It returns undefined if there is no such program. */
export function runPromptingProgram(
  { program, args, ...options }: KeyProgram,
  call: Pick<KeyCall, 'store' | 'address' | 'action'>,
  context: SopsContext,
): Promise<ProgramResult | undefined> {
  return withTerminalTurn(() =>
    context.call({ ...call, once: true, timeoutMs: PROMPT_TIMEOUT_MS }, (signal) =>
      runProgram(program, args, { ...options, cwd: context.cwd, signal }),
    ),
  );
}
