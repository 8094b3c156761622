import { toSafeError } from '../../core/errors.js';
import { didYouMean } from '../../core/util/suggest.js';
import { type ValueMap, valueAt } from '../../core/value.js';
import { findRecipientFlaws, outlineSopsFile, shownPath } from '../../sops/index.js';
import { readRegularFile } from '../../system/read-file.js';
import type { EntryFlaw, EntrySelection, StoreContext } from '../store.js';

interface ExaminedFile {
  readonly flaws: EntryFlaw[];
  /** It is absent where the keys cannot be seen. */
  readonly document?: ValueMap;
}

/** What the clear structure of SOPS files shows to be wrong, for each selection in order. Each file is read once. */
export function examineFiles(
  selections: readonly (EntrySelection | undefined)[],
  context: StoreContext,
): EntryFlaw[][] {
  const paths = new Set(selections.flatMap((selection) => selection?.entry.path ?? []));
  const files = new Map([...paths].map((path) => [path, examineFile(path, context)]));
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
  return meant === undefined
    ? didYouMean(written, withoutNumberedKeys(keys))
    : `; if the reference ends after "${meant}", write + there`;
}

/** A key such as `password~2` was made for another site, and is never what a mistyped one means. */
function withoutNumberedKeys(keys: readonly string[]): string[] {
  return keys.filter((key) => !/~v?\d+$/.test(key));
}
