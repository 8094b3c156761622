import { dirname } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { toSafeError } from '../../core/errors.js';
import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { didYouMean } from '../../core/util/suggest.js';
import { type ValueMap, valueAt } from '../../core/value.js';
import { splitRecords, tryGit } from '../../project/git/run-git.js';
import type { EntryFlaw, EntrySelection, StoreContext } from '../../stores/store.js';
import { slashedRelative } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { RootFinder } from '../../system/roots.js';
import { shownPath } from '../shown-path.js';
import { configuredRecipients, type EncryptedOutline, outlineSopsFile } from './outline.js';

interface ExaminedFile {
  readonly flaws: EntryFlaw[];
  /** It is absent where the keys cannot be seen. */
  readonly document?: ValueMap;
}

/** What the clear structure of SOPS files shows to be wrong, for each selection in order. Each file is read once. */
export async function examineFiles(
  selections: readonly (EntrySelection | undefined)[],
  context: StoreContext,
): Promise<EntryFlaw[][]> {
  const paths = [...new Set(selections.flatMap((selection) => selection?.entry.path ?? []))];
  const findingUntracked = findUntracked(paths);
  // This lets git start, so that it works while the files are examined.
  await nextTurn();
  const files = new Map(paths.map((path) => [path, examineFile(path, context)]));
  for (const path of await findingUntracked) {
    const { flaws = [] } = files.get(path) ?? {};
    if (flaws.some(({ kind }) => kind === 'no-entry')) continue;
    const message = `git does not have ${shownPath(path, context)}, so no other checkout has its values; add it to git`;
    flaws.push({ kind: 'doubtful', code: 'not-found', message });
  }

  return selections.map((selection) => {
    const file = selection && files.get(selection.entry.path);
    return file ? [...file.flaws, ...findMissingKey(selection, file, context)] : [];
  });
}

function examineFile(path: string, context: StoreContext): ExaminedFile {
  const name = shownPath(path, context);
  const broken = (code: EntryFlaw['code'], message: string): ExaminedFile => ({
    flaws: [{ kind: 'broken', code, message }],
  });
  let content: Buffer | undefined;
  try {
    content = readRegularFile(path);
  } catch (error) {
    const { code, message } = toSafeError(error, `reading ${name}`);
    return broken(code, message);
  }
  if (!content?.length) {
    const message = `the SOPS file ${name} does not exist, or is empty; commit it, or after a rename run \`kubectl secretref move --relink --in-place\``;
    return { flaws: [{ kind: 'no-entry', code: 'not-found', message }] };
  }

  const outline = outlineSopsFile(path, content);
  if (outline.state === 'not-encrypted') return broken('invalid-input', `${name} is not encrypted with SOPS`);
  if (outline.state === 'damaged') return broken('invalid-input', `${name} is damaged: ${outline.cause}`);
  if (outline.state === 'conflict') {
    return broken('conflict', `${name} holds a merge conflict; run \`kubectl secretref merge\``);
  }
  // A file that was encrypted as a whole hides its keys too.
  const document = outline.format === 'binary' ? undefined : outline.document;
  return { flaws: findRecipientFlaws(path, outline, context), document };
}

/** A file that no rule covers has no flaw, since nothing says whom it is meant for. */
export function findRecipientFlaws(path: string, { recipients }: EncryptedOutline, context: StoreContext): EntryFlaw[] {
  let configured: ReturnType<typeof configuredRecipients>;
  try {
    configured = configuredRecipients(path, context);
  } catch (error) {
    const { code, message } = toSafeError(error, 'reading .sops.yaml');
    return [{ kind: 'broken', code, message }];
  }
  if (!configured?.recipients.length) return [];
  const wanted = configured.recipients;
  const extra = recipients.filter((recipient) => !wanted.includes(recipient));
  const missing = wanted.filter((recipient) => !recipients.includes(recipient));
  const differences: string[] = [];
  if (extra.length > 0) differences.push(`it also opens for ${formatNames(extra)}`);
  if (missing.length > 0) differences.push(`it does not open for ${formatNames(missing)}`);
  if (differences.length === 0) return [];
  const [name, config] = [path, configured.configPath].map((each) => shownPath(each, context));
  const message = `${name} does not have the recipients that ${config} names: ${differences.join(', and ')}; run \`kubectl secretref keys sync\``;
  return [{ kind: 'broken', code: 'conflict', message }];
}

function findMissingKey(
  { entry, fragment }: EntrySelection,
  { document }: ExaminedFile,
  context: StoreContext,
): EntryFlaw[] {
  if (!document || !fragment || valueAt(document, fragment) !== undefined) return [];
  const depth = fragment.findIndex((_, index) => valueAt(document, fragment.slice(0, index + 1)) === undefined);
  const neighbours = valueAt(document, fragment.slice(0, depth));
  const suggestion = suggestKey(fragment[depth] ?? '', neighbours instanceof Map ? [...neighbours.keys()] : []);
  // The rest of the fragment may be text that a reference without its closing + has swallowed.
  const message = `${shownPath(entry.path, context)} has no such key${suggestion}`;
  return [{ kind: 'no-key', code: 'not-found', message }];
}

function suggestKey(written: string, keys: readonly string[]): string {
  const isFollowedBySign = (key: string): boolean =>
    written.startsWith(key) && /^[^\w.~-]/.test(written.slice(key.length));
  const meant = keys.find(isFollowedBySign);
  return meant === undefined ? didYouMean(written, keys) : `; if the reference ends after "${meant}", write + there`;
}

/** The files that lie in a git work tree and are not in its index. Where git cannot tell, there are none. */
async function findUntracked(paths: readonly string[]): Promise<string[]> {
  const roots = new RootFinder();
  const pathsByWorkTree = new Map<string, string[]>();
  for (const path of paths) {
    const workTree = roots.workTreeOf(dirname(path));
    if (workTree !== undefined) getOrCreate(pathsByWorkTree, workTree, () => []).push(path);
  }
  const listings = [...pathsByWorkTree].map(async ([workTree, members]) => {
    const result = await tryGit(['ls-files', '-z'], workTree).catch(() => undefined);
    if (result?.status !== 0) return [];
    const tracked = new Set(splitRecords(result.stdout));
    return members.filter((path) => !tracked.has(slashedRelative(workTree, path)));
  });
  return (await Promise.all(listings)).flat();
}
