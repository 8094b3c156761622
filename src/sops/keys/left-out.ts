import { readdirSync } from 'node:fs';
import { dirname, extname, join } from 'node:path';
import { LIMITS } from '../../core/limits.js';
import { readRegularFile } from '../../system/read-file.js';
import { RootFinder } from '../../system/roots.js';
import type { SopsContext } from '../context.js';
import { shownPath } from '../context.js';
import { parseEncryptedFile, recipientsOfFile } from '../files/encrypted-file.js';
import { keysMissingFrom, type MasterKey, printRecipient } from './master-key.js';
import { PerRunCache } from './per-run-cache.js';

/* This warning catches a recipient who was given one file with `--recipient`, and would not get the next. */

/** The search is only for a warning, so in a large tree it gives up early. */
const MAX_NAMES_SEARCHED = 2000;

const searches = new PerRunCache<void>();

/** Warns once if a new file is for `own` alone while another SOPS file of the repository has more recipients. */
export function warnOfRecipientsLeftOut(file: string | undefined, own: MasterKey, context: SopsContext): Promise<void> {
  return searches.get(context, '', async () => {
    const root = new RootFinder().rootOf(file === undefined ? context.cwd : dirname(file)) ?? context.cwd;
    for (const other of filesWithExtension(root, ['.enc', extname(file ?? 'secret.yaml')])) {
      const [leftOut] = keysMissingFrom([own], readRecipients(other));
      if (!leftOut) continue;
      const recipient = printRecipient(leftOut);
      const subject = file === undefined ? 'the output' : shownPath(file, context);
      context.warn(
        `${subject} is encrypted for your key alone, but ${shownPath(other, context)} is for ${recipient} too; ` +
          `to let that key open every file, run \`kubectl secretref keys add '${recipient}'\``,
      );
      return;
    }
  });
}

/** Lists the files nearest to the root first. */
function* filesWithExtension(root: string, extensions: readonly string[]): Generator<string> {
  const folders = [root];
  let namesSeen = 0;
  for (const folder of folders) {
    for (const entry of orEmpty(() => readdirSync(folder, { withFileTypes: true }))) {
      if (++namesSeen > MAX_NAMES_SEARCHED) return;
      if (entry.name.startsWith('.') || entry.name === 'node_modules') continue;
      if (entry.isDirectory()) folders.push(join(folder, entry.name));
      else if (entry.isFile() && extensions.includes(extname(entry.name))) yield join(folder, entry.name);
    }
  }
}

function readRecipients(path: string): MasterKey[] {
  return orEmpty(() => {
    const content = readRegularFile(path, LIMITS.documentBytes);
    const file = content && parseEncryptedFile(path, content);
    return file ? recipientsOfFile(file) : [];
  });
}

/** A folder or file that cannot be read is no concern of this run. */
function orEmpty<Item>(read: () => Item[]): Item[] {
  try {
    return read();
  } catch {
    return [];
  }
}
