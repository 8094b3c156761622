import { setImmediate as nextTurn } from 'node:timers/promises';
import { writeStderr } from './standard-streams.js';

/*
 * Node runs a signal's handler only between turns of its event loop, so any handler makes the program deaf to Ctrl-C
 * while it computes. We therefore have none, and the system ends the program at once, except while there is something
 * to clean up: a temporary file, a lock, a child program, a request or a terminal without echo.
 */

/** The exit codes are those that a shell reports for a program which the signal has ended. */
const EXIT_CODE_BY_SIGNAL = { SIGHUP: 129, SIGINT: 130, SIGTERM: 143 } as const;
const LONGEST_DEAF_MS = 50;

const openWork = new Set<{ readonly cleanUp?: () => void }>();
let interruption: AbortController | undefined;
let isListening = false;
let lastTurnAt = 0;

/** The program calls this, and the library does not. The result is aborted just before a handled signal ends the run. */
export function enableSignalHandling(): AbortSignal {
  // Node lets a write past `ulimit -f` fail with an error. proper-lockfile would end the program, if it alone listened.
  if (!interruption) process.on('SIGXFSZ', () => {});
  interruption ??= new AbortController();
  return interruption.signal;
}

/**
 * Runs `work` so that a signal ends the program only where it awaits something, and calls `cleanUp` first.
 * Work that computes for long must call `yieldToSignals`.
 */
export async function withSignalsHandled<T>(work: () => T | Promise<T>, cleanUp?: () => void): Promise<T> {
  if (!interruption) return work();
  const entry = { cleanUp };
  openWork.add(entry);
  if (!isListening) listen();
  try {
    return await work();
  } finally {
    openWork.delete(entry);
    // A signal that has arrived would be dropped with its handler.
    if (openWork.size === 0) await deliverSignals();
    if (openWork.size === 0) stopListening();
  }
}

/** Lets a waiting signal end the program. It costs nothing if that was done a moment ago. */
export async function yieldToSignals(): Promise<void> {
  if (isListening && Date.now() - lastTurnAt > LONGEST_DEAF_MS) await deliverSignals();
}

/** The first wait may end in the present turn of the event loop, after the loop has looked for signals. */
async function deliverSignals(): Promise<void> {
  await nextTurn();
  await nextTurn();
  lastTurnAt = Date.now();
}

function listen(): void {
  isListening = true;
  lastTurnAt = Date.now();
  for (const [signal, exitCode] of Object.entries(EXIT_CODE_BY_SIGNAL)) process.on(signal, () => exit(exitCode));
}

/** proper-lockfile adds handlers of its own when it loads, and those must go too. */
function stopListening(): void {
  isListening = false;
  for (const signal of Object.keys(EXIT_CODE_BY_SIGNAL)) process.removeAllListeners(signal);
}

/** Removing thousands of temporary files takes a while, so the user is answered first. */
function exit(exitCode: number): void {
  interruption?.abort();
  writeStderr('interrupted\n');
  for (const { cleanUp } of [...openWork].reverse()) cleanUp?.();
  process.exit(exitCode);
}
