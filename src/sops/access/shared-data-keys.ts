import type { KeyObject } from 'node:crypto';
import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { shownPath } from '../context.js';
import type { EncryptedPart } from '../files/encrypted-file.js';
import { keyField, keyGroupsOf, keysMissingFrom, type MasterKey } from '../keys/master-key.js';
import { openDataKey } from '../keys/open-data-key.js';
import { isOwnDataKey } from '../keys/own-data-key.js';
import { WrongKeyError } from '../keys/wrong-key.js';
import type { SopsFileOnDisk, SopsTree } from './sops-tree.js';

interface KeyHolder {
  readonly path: string;
  readonly part: EncryptedPart;
  readonly keys: readonly MasterKey[];
  /** It is absent if the user cannot open the part, or has not asked for it. */
  readonly dataKey?: KeyObject;
}

/**
 * For each of `files` by its path, the parts whose data key another file has too, with all the keys that open either.
 * A part of one of the `named` files also counts if its data key was not made for it.
 */
export async function findDataKeysToRenew(
  tree: SopsTree,
  files: readonly SopsFileOnDisk[],
  named: readonly string[],
): Promise<Map<string, Map<EncryptedPart, MasterKey[]>>> {
  const wanted = new Set(files.map(({ path }) => path));
  const holders = await Promise.all(
    tree.files.flatMap(({ path, file }) =>
      file.parts.map(async (part): Promise<KeyHolder> => {
        const keys = keyGroupsOf(part.metadata).groups.flat();
        return { path, part, keys, dataKey: wanted.has(path) ? await tryOpen(part, path, tree) : undefined };
      }),
    ),
  );

  const readersOfShared = new Map<KeyHolder, MasterKey[]>();
  for (const sharers of groupByDataKey(holders)) {
    const keys = keysMissingFrom(
      [],
      sharers.flatMap((holder) => holder.keys),
    );
    for (const holder of sharers) readersOfShared.set(holder, [...(readersOfShared.get(holder) ?? []), ...keys]);
  }

  const renewals = new Map<string, Map<EncryptedPart, MasterKey[]>>();
  const shut = new Set<string>();
  for (const holder of holders.filter(({ path }) => wanted.has(path))) {
    const { path, part, dataKey } = holder;
    const readers = readersOfShared.get(holder);
    const isForeign = dataKey && named.includes(path) && !isOwnDataKey(dataKey, keyGroupsOf(part.metadata), path);
    if (dataKey && (readers || isForeign)) getOrCreate(renewals, path, () => new Map()).set(part, readers ?? []);
    else if (readers) shut.add(shownPath(path, tree.context));
  }
  // A file that is renewed now may be the only other one, so what is still shared is told when nothing else is left.
  if (shut.size > 0 && renewals.size === 0) {
    tree.context.warn(
      `you cannot open ${formatNames([...shut])}, which share data keys; have one of their readers run this too`,
    );
  }
  return renewals;
}

/** A copy keeps its wrapped keys, so it shows even where it cannot be opened. Each group has several files. */
function groupByDataKey(holders: readonly KeyHolder[]): KeyHolder[][] {
  const groups = new Map<string, KeyHolder[]>();
  for (const holder of holders) {
    const signs = [holder.dataKey?.export().toString('hex'), ...holder.keys.map((key) => keyField(key, 'enc'))];
    for (const sign of signs) if (sign) getOrCreate(groups, sign, () => []).push(holder);
  }
  return [...groups.values()].filter((group) => group.some(({ path }) => path !== group[0]?.path));
}

async function tryOpen(part: EncryptedPart, file: string, { context }: SopsTree): Promise<KeyObject | undefined> {
  try {
    return await openDataKey(part.metadata, { context, file });
  } catch (error) {
    if (error instanceof WrongKeyError) return undefined;
    throw error;
  }
}
