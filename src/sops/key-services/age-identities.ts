import { resolve } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import type { SopsContext } from '../context.js';
import { defaultAgeKeyFile, isPipe, namedAgeKeyFile, readAgeKeyFile } from './age-key-files.js';
import { runPromptingProgram } from './prompting-program.js';

/** Matches a plugin's identity, and a key file that is encrypted with a passphrase. */
export const NEEDS_SOPS = /^(?:AGE-PLUGIN-|age-encryption\.org\/|-----BEGIN AGE ENCRYPTED)/m;

/** A private age key. */
export interface AgeIdentity {
  readonly secretKey: string;
  /** The variable or file that it came from. */
  readonly source: string;
}

export interface AgeIdentities {
  /** The keys that can be used without the sops program. */
  readonly native: readonly AgeIdentity[];
  /** Whether there are keys behind a plugin or a passphrase, which only the sops program can use. */
  readonly needSops: boolean;
  /** The public half of the first plugin's key, if its file says so. */
  readonly pluginRecipient?: string;
  /** Why sources could not be read. That matters only if no other source has the key. */
  readonly problems: readonly string[];
}

/** Pools the private keys from every place where sops looks. SOPS_AGE_KEY_CMD is told the `recipient` wanted. */
export async function loadAgeIdentities(context: SopsContext, recipient: string): Promise<AgeIdentities> {
  const sources: Record<string, () => Promise<string | undefined>> = {
    SOPS_AGE_KEY: async () => process.env.SOPS_AGE_KEY,
    SOPS_AGE_KEY_FILE: () => readNamedKeyFile(context.cwd),
    SOPS_AGE_KEY_CMD: () => runKeyCommand(recipient, context),
    [defaultAgeKeyFile()]: () => readAgeKeyFile(defaultAgeKeyFile()),
  };
  const native: AgeIdentity[] = [];
  const problems: string[] = [];
  let needSops = false;
  let pluginRecipient: string | undefined;
  for (const [source, read] of Object.entries(sources)) {
    try {
      const text = (await read()) ?? '';
      for (const secretKey of parseAgeIdentities(text)) native.push({ secretKey, source });
      needSops ||= NEEDS_SOPS.test(text);
      pluginRecipient ??= pluginRecipientIn(text);
    } catch (error) {
      if (!(error instanceof SecretRefError) || error.code === 'interrupted') throw error;
      problems.push(error.message);
    }
  }
  return { native, needSops, pluginRecipient, problems };
}

/** The private keys in the text of a key file. */
export function parseAgeIdentities(text: string): string[] {
  const words = text.replace(/^[ \t\uFEFF]*#.*/gm, '').split(/\s+/);
  return words.filter((word) => word.startsWith('AGE-SECRET-KEY-'));
}

/** Only a plugin can work out the public half of its key, so plugins write it into a comment above the key. */
export function pluginRecipientIn(text: string): string | undefined {
  const keyStart = text.search(/^AGE-PLUGIN-/m);
  if (keyStart === -1) return undefined;
  return [...text.slice(0, keyStart).matchAll(/^#\s*(?:recipient|public key):\s*(age1\S+)/gim)].at(-1)?.[1];
}

/** The environment in which the sops program finds the user's keys, including those that came through a pipe. */
export async function environmentWithAgeKeys(cwd: string): Promise<NodeJS.ProcessEnv> {
  const path = process.env.SOPS_AGE_KEY_FILE;
  if (!path || !isPipe(resolve(cwd, path))) return process.env;
  const keys = [process.env.SOPS_AGE_KEY, await readNamedKeyFile(cwd)].filter(Boolean);
  return { ...process.env, SOPS_AGE_KEY_FILE: undefined, SOPS_AGE_KEY: keys.join('\n') };
}

async function readNamedKeyFile(cwd: string): Promise<string | undefined> {
  const path = namedAgeKeyFile();
  if (!path) return undefined;
  const content = await readAgeKeyFile(resolve(cwd, path));
  if (content !== undefined) return content;
  throw new SecretRefError('denied', `SOPS_AGE_KEY_FILE names ${path}, which does not exist`);
}

async function runKeyCommand(recipient: string, context: SopsContext): Promise<string | undefined> {
  const command = process.env.SOPS_AGE_KEY_CMD;
  if (!command) return undefined;
  const [program = '', ...args] = splitShellWords(command);
  const env = { ...process.env, SOPS_AGE_RECIPIENT: recipient };
  const call = { store: 'age', address: 'SOPS_AGE_KEY_CMD', action: 'get a key' };
  const result = await runPromptingProgram({ program, args, env }, call, context);
  if (!result) throw new SecretRefError('denied', 'SOPS_AGE_KEY_CMD was not found');
  if (result.status !== 0) throw new SecretRefError('denied', `SOPS_AGE_KEY_CMD ended with status ${result.status}`);
  return result.stdout.toString();
}

/** Quotes and backslashes work as in a shell, and nothing else does. */
function splitShellWords(command: string): string[] {
  const words = command.match(/(?:'[^']*'|"(?:\\.|[^"\\])*"|\\.|[^\s'"\\])+/gs) ?? [];
  return words.map((word) => word.replace(/'[^']*'|"(?:\\.|[^"\\])*"|\\./gs, unquote));
}

function unquote(piece: string): string {
  if (piece.startsWith("'")) return piece.slice(1, -1);
  const escaped = piece.startsWith('"') ? piece.slice(1, -1) : piece;
  return escaped.replace(/\\(.)/gs, '$1');
}
