import { getOrCreate } from '../../core/util/get-or-create.js';
import type { ExactUse, ReferenceUse } from '../../functions/pipeline/project-view.js';
import type { Source } from '../../manifest/source.js';
import type { UseIndex } from '../../project/uses.js';
import type { Reference } from '../../reference/reference.js';
import type { AuthorizedReference } from '../../resolver/authorizer.js';

/** One row of `ls`: a key at one pin. */
export interface ListedKey {
  /** It names no version. It is absent for a value that is encrypted in its Secret. */
  readonly reference?: Reference;
  readonly key: readonly string[];
  readonly pin?: string;
  /** A key is `maybe-used` if only a template or a nested reference could read it. */
  readonly state: 'used' | 'maybe-used' | 'unused' | 'missing';
  /** The real path of the file that holds the value. */
  readonly storeFile?: string;
  readonly uses: readonly ListedUse[];
}

export interface ListedUse {
  readonly file: string;
  readonly line: number;
  readonly realPath?: string;
}

type UsePlace = Pick<ReferenceUse, 'source' | 'line'>;

export interface ListedEntry {
  readonly target: AuthorizedReference;
  /** The entry as a manifest names it. */
  readonly reference: Reference;
  /** The entry's own file, if another tool may deploy that as it is. */
  readonly deployedAs?: Source;
  /** It is undefined where the store could not be asked. */
  readonly storedKeys: readonly (readonly string[])[] | undefined;
}

/** The stored keys of an entry, and then those that are only referred to. */
export function listKeysOfEntry(
  { target, reference, storedKeys, deployedAs }: ListedEntry,
  index: UseIndex,
): ListedKey[] {
  const storeFile = target.reach === 'file' ? target.entry.path : undefined;
  const rowOf = (key: readonly string[], state: ListedKey['state'], uses: readonly UsePlace[]): ListedKey => ({
    reference: { ...reference, fragment: key },
    key,
    state,
    storeFile,
    uses: toListedUses(uses),
  });

  const rows: ListedKey[] = [];
  const unmatched = new Set(index.ofEntry(target).filter(({ isIncidental }) => !isIncidental));
  for (const key of storedKeys ?? []) {
    const exact = index.ofKey(target, key);
    const uncertain =
      exact.length > 0
        ? []
        : [...index.mightReach(target, key), ...(deployedAs ? [{ source: deployedAs, line: 1 }] : [])];
    for (const use of exact) unmatched.delete(use);
    for (const [pin, uses] of groupByPin(exact)) rows.push({ ...rowOf(key, 'used', uses), pin });
    if (exact.length === 0) rows.push(rowOf(key, uncertain.length > 0 ? 'maybe-used' : 'unused', uncertain));
  }

  const unmatchedByKey = new Map<string, ExactUse[]>();
  for (const use of unmatched) getOrCreate(unmatchedByKey, JSON.stringify(use.target.fragment), () => []).push(use);
  for (const [pin, uses] of [...unmatchedByKey.values()].flatMap((ofKey) => [...groupByPin(ofKey)])) {
    // Only the newest version was looked at.
    const state = storedKeys !== undefined && pin === undefined ? 'missing' : 'used';
    rows.push({ ...rowOf(uses[0]?.target.fragment ?? [], state, uses), pin });
  }
  return rows;
}

function groupByPin(uses: readonly ExactUse[]): Map<string | undefined, ExactUse[]> {
  const byPin = new Map<string | undefined, ExactUse[]>();
  for (const use of uses) getOrCreate(byPin, use.pin, () => []).push(use);
  return byPin;
}

function toListedUses(uses: readonly UsePlace[]): ListedUse[] {
  const listed = uses.map((use) => ({ file: use.source.name, line: use.line, realPath: use.source.realPath }));
  return [...new Map(listed.map((use) => [`${use.line} ${use.file}`, use])).values()];
}
