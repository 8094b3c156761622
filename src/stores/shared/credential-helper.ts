import { StoreWideError } from '../../core/errors.js';
import { runProgram } from '../../system/run-program.js';
import { hasControllingTerminal, withTerminalTurn } from '../../system/terminal-turns.js';
import type { StoreContext } from '../store.js';

/** A program that the operator's own settings name, and that prints a credential. */
export interface CredentialHelper {
  /** Names it in messages, such as "the token helper". */
  readonly role: string;
  readonly program: string;
  readonly args: readonly string[];
  /** These variables are added to our own environment. */
  readonly env?: Readonly<Record<string, string>>;
  /** What to do when it fails. What it wrote to stderr is never shown, since that may hold the credential. */
  readonly remedy: string;
}

/** A person may have to type a passphrase, or log in through a browser. */
const TIMEOUT_AT_TERMINAL_MS = 300_000;

/** Returns what the helper prints. Its failure is an error, so that no other identity is used in its place. */
export async function runCredentialHelper(helper: CredentialHelper, context: StoreContext): Promise<string> {
  const { role, program, args, remedy } = helper;
  const env = { ...process.env, ...helper.env };
  const timeoutMs = hasControllingTerminal() ? TIMEOUT_AT_TERMINAL_MS : undefined;
  const call = { store: role, address: program, action: 'get a credential', once: true, timeoutMs };
  const result = await withTerminalTurn(() =>
    context.call(call, (signal) => runProgram(program, args, { env, cwd: context.cwd, signal })),
  );
  if (result?.status === 0) return result.stdout.toString();
  const problem = result ? `failed (exit code ${result.status ?? 'none'})` : 'was not found';
  throw new StoreWideError('denied', `${role} ${program} ${problem}; ${remedy}`);
}
