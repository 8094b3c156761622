import { basename } from 'node:path';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { asFailure } from '../../project/past/snapshot.js';
import { keysInRules, type Lock, readKeyNames, SOPS_CONFIG_NAME } from '../../sops/index.js';
import type { Side, ValuePair } from './sides.js';

export interface AccessChanges {
  readonly readers: readonly ReaderChange[];
  /** The `.sops.yaml` files that differ. */
  readonly rules: readonly string[];
}

export interface ReaderChange {
  readonly change: 'added' | 'removed';
  readonly key: string;
  readonly name?: string;
  /** The SOPS files, and each `.sops.yaml` that the key has entered or left. */
  readonly files: readonly string[];
}

interface Comparison {
  readonly before: Side;
  readonly after: Side;
  readonly changed: readonly string[];
  readonly pairs: readonly ValuePair[];
  isWanted(file: string): boolean;
}

/** Who has gained or lost access, with a file or with a value that went into another. It needs no key. */
export async function compareReaders({ before, after, changed, pairs, isWanted }: Comparison): Promise<AccessChanges> {
  const [oldRules, newRules] = [await readRules(before), await readRules(after)];
  const files = { added: new Map<string, Set<string>>(), removed: new Map<string, Set<string>>() };
  const note = (
    change: ReaderChange['change'],
    file: string,
    keys: readonly string[],
    but: readonly string[],
  ): void => {
    for (const key of keys) if (!but.includes(key)) getOrCreate(files[change], key, () => new Set<string>()).add(file);
  };
  const compare = (file: string, old: readonly string[], now: readonly string[]): void => {
    note('added', file, now, old);
    note('removed', file, old, now);
  };

  const knownKeys = [...oldRules].flatMap(([path, text]) => keysInRules(path, text));
  for (const file of changed.filter(isWanted)) {
    const [old, now] = await Promise.all([before, after].map((side) => readersOfFile(side, file)));
    if (old && now) compare(file, old, now);
    // A new file says something of its readers only if the rules did not know them.
    else if (now) note('added', file, now, knownKeys);
  }
  for (const { before: old, after: now } of pairs) {
    if (old?.holder && now?.holder && now.site && old.holder.file !== now.holder.file && isWanted(now.file))
      compare(now.holder.file, readersOf([old.holder.field.lock]), readersOf([now.holder.field.lock]));
  }
  const rules = [...new Set([...oldRules.keys(), ...newRules.keys()])].filter(
    (file) => oldRules.get(file) !== newRules.get(file),
  );
  for (const file of rules)
    compare(file, keysInRules(file, oldRules.get(file) ?? ''), keysInRules(file, newRules.get(file) ?? ''));

  // A change cannot pass a new key off under a name that another key had before it.
  const names = new Map([
    ...readKeyNames(...oldRules.values(), ...newRules.values()),
    ...readKeyNames(...oldRules.values()),
  ]);
  const nameAll = (paths: Iterable<string>): string[] =>
    [...paths].map((path) => after.snapshot.versions.nameOf(path)).sort();
  const readers = (['added', 'removed'] as const).flatMap((change) =>
    [...files[change]].map(([key, own]) => ({
      ...{ change, key, name: names.get(key) },
      files: nameAll(own),
    })),
  );
  return { readers, rules: nameAll(rules) };
}

async function readRules({ blobs, snapshot }: Side): Promise<Map<string, string>> {
  const paths = [...blobs.keys()].filter((path) => basename(path) === SOPS_CONFIG_NAME);
  return new Map(
    await Promise.all(paths.map(async (path) => [path, (await snapshot.sourceOf(path))?.text ?? ''] as const)),
  );
}

/** A file that is damaged is named where its values are compared. */
async function readersOfFile({ snapshot }: Side, file: string): Promise<string[] | undefined> {
  const version = await snapshot.sopsVersionOf(file).catch((error: unknown) => asFailure(error) && undefined);
  return version && readersOf(version.shape.locks);
}

function readersOf(locks: readonly Lock[]): string[] {
  return locks.flatMap(({ readers }) => readers);
}
