import { closeSync, openSync } from 'node:fs';
import { findProgram } from './run-program.js';
import { withSignalsHandled } from './signals.js';
import { eraseStatus } from './standard-streams.js';

/*
 * A child that asks for a passphrase opens the terminal itself and turns its echo off. Two at once would mix their
 * prompts, and the first to finish would turn the echo on while the other still reads.
 */

let lastTurn: Promise<unknown> = Promise.resolve();
let terminalExists: boolean | undefined;
let settingsBeforeFirstTurn: string | undefined;
let isLent = false;

/** Whether a child could ask a person. That holds even when all standard streams are pipes, as under helm. */
export function hasControllingTerminal(): boolean {
  terminalExists ??= process.platform === 'win32' ? Boolean(process.stderr.isTTY) : canOpenTerminal();
  return terminalExists;
}

/** Whether a child may be using the terminal, so that nothing must be drawn on it. */
export function isTerminalLent(): boolean {
  return isLent;
}

/** Runs work that may prompt. At a terminal it waits for its turn, so any deadline must start inside `work`. */
export function withTerminalTurn<Result>(work: () => Promise<Result>): Promise<Result> {
  if (!hasControllingTerminal()) return work();
  const turn = lastTurn.then(() => lendTerminal(work));
  lastTurn = turn.catch(() => undefined);
  return turn;
}

async function lendTerminal<Result>(work: () => Promise<Result>): Promise<Result> {
  const { spawnSync } = await import('node:child_process');
  const stty = findProgram('stty');
  const runStty = (argument: string): string => {
    if (stty === undefined) return '';
    const terminal = openTerminal();
    if (terminal === undefined) return '';
    const { stdout } = spawnSync(stty, [argument], { stdio: [terminal, 'pipe', 'ignore'], encoding: 'utf8' });
    closeSync(terminal);
    return stdout?.trim() ?? '';
  };
  settingsBeforeFirstTurn ??= runStty('-g');
  // A child that is killed at its deadline or by a signal leaves the echo off. Only then are the settings touched,
  // since a job in the background is stopped when it sets them.
  const restore = (): void => {
    if (settingsBeforeFirstTurn && runStty('-g') !== settingsBeforeFirstTurn) runStty(settingsBeforeFirstTurn);
  };

  eraseStatus();
  isLent = true;
  try {
    return await withSignalsHandled(work, restore);
  } catch (error) {
    restore();
    throw error;
  } finally {
    isLent = false;
  }
}

function canOpenTerminal(): boolean {
  const terminal = openTerminal();
  if (terminal !== undefined) closeSync(terminal);
  return terminal !== undefined;
}

function openTerminal(): number | undefined {
  try {
    return openSync('/dev/tty', 'r');
  } catch {
    return undefined;
  }
}
