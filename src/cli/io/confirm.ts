import { SecretRefError } from '../../core/errors.js';
import { replaceControlCharacters } from '../../core/finding.js';
import { isTerminal, writeStderr } from '../../system/standard-streams.js';
import { withTerminalTurn } from '../../system/terminal-turns.js';

/** Throws unless a person at the terminal agrees to what the lines say. Where there is no terminal, it asks for `--yes`. */
export async function requireConsent(lines: readonly string[]): Promise<void> {
  if (!isAtTerminal()) {
    throw new SecretRefError('refused', [...lines, 'nothing was changed; to agree, pass --yes'].join('\n'));
  }
  const answer = await ask(`${lines.map(replaceControlCharacters).join('\n')}\nGo on? [y/N] `);
  if (!/^y(?:es)?$/i.test(answer ?? '')) throw new SecretRefError('refused', 'nothing was changed');
}

export function isAtTerminal(): boolean {
  return isTerminal(0) && isTerminal(2);
}

/** Asks until the answer is one of the two, since a slip must count as neither. */
export async function askYesOrNo(question: string): Promise<boolean> {
  for (;;) {
    const answer = await ask(`${replaceControlCharacters(question)} [y/n] `);
    if (answer === undefined) throw new SecretRefError('refused', 'nothing was changed');
    if (/^(?:y|yes|n|no)$/i.test(answer)) return /^y/i.test(answer);
  }
}

/** The terminal itself edits the line, so Ctrl-C stays a signal. The answer is undefined after Ctrl-D. */
function ask(prompt: string): Promise<string | undefined> {
  return withTerminalTurn(async () => {
    const { createInterface } = await import('node:readline');
    const lines = createInterface({ input: process.stdin, terminal: false });
    writeStderr(prompt);
    try {
      const { value } = await lines[Symbol.asyncIterator]().next();
      return value?.trim();
    } finally {
      lines.close();
    }
  });
}
