import type { KeyObject } from 'node:crypto';
import { SecretRefError } from '../../core/errors.js';
import { mapWithProgress } from '../../core/progress.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { groupBy } from '../../core/util/group-by.js';
import { asBuffer, decodeBase64 } from '../../core/value.js';
import { asFailure } from '../../project/past/snapshot.js';
import { holderId } from '../../project/past/values.js';
import type { Lock } from '../../sops/index.js';
import { ciphertextOf, openField } from '../../sops/index.js';
import { flattenValue } from '../../yaml/json.js';
import type { LiveValue, Opening } from './live-values.js';
import type { Past } from './past.js';
import type { Sightings } from './sightings.js';

/** One data key, and every lock that gives it. `sops updatekeys` takes a reader out and keeps the data key. */
interface DataKey {
  readonly key: KeyObject;
  readonly openings: Opening[];
}

/** Opens the wanted locks of all versions, and gives those that are closed to this user too. */
export async function openLocks(
  past: Past,
  isWanted: (lock: Lock) => boolean,
): Promise<{ dataKeys: Map<Lock, DataKey>; closed: Opening[] }> {
  const openings = past.sopsFiles.flatMap(({ commit, file, version }) =>
    version.shape.locks.filter(isWanted).map((lock) => ({ commit, file, lock })),
  );
  const byBytes = new Map<string, DataKey>();
  const dataKeys = new Map<Lock, DataKey>();
  const closed: Opening[] = [];
  await mapWithProgress('opening data keys', [...groupBy(openings, ({ lock }) => lock)], async ([lock, all]) => {
    const key = await lock.open().catch(asFailure);
    const byFile = [...groupBy(all, ({ file }) => file).values()];
    if (key instanceof SecretRefError) {
      // The last commit with the lock is the one up to which nothing can be seen.
      const lasts = byFile.flatMap((own) => own.findLast(({ commit }) => commit !== past.history.now) ?? []);
      closed.push(...lasts.filter(({ file }) => !past.versions.isExcluded(file)));
      return;
    }
    const dataKey = getOrCreate(byBytes, key.export().toString('latin1'), () => ({ key, openings: [] }));
    dataKey.openings.push(...byFile.map(([first]) => first));
    dataKeys.set(lock, dataKey);
  });
  return { dataKeys, closed };
}

/** Gives each live value the locks that open it, by decrypting each ciphertext under these data keys once. */
export function findLocksOfValues(
  past: Past,
  dataKeys: ReadonlyMap<Lock, DataKey>,
  sightings: Sightings<LiveValue>,
): void {
  const seen = new Map<string, Set<string>>();
  for (const { file, commit, version } of past.sopsFiles) {
    if (!version.shape.locks.some((lock) => dataKeys.has(lock))) continue;
    const ofFile = getOrCreate(seen, file, () => new Set<string>());
    for (const field of version.shape.fields) {
      const [ciphertext, dataKey] = [ciphertextOf(version, field), dataKeys.get(field.lock)];
      if (ciphertext === undefined || !dataKey || ofFile.has(ciphertext)) continue;
      ofFile.add(ciphertext);
      let content: Buffer;
      try {
        content = asBuffer(flattenValue(openField(version, field, dataKey.key)));
      } catch (error) {
        past.noteDamage(file, commit, asFailure(error));
        continue;
      }
      const isOwn = ({ trail }: LiveValue): boolean => trail?.holders.has(holderId({ file, field })) === true;
      const readings = [content, decodeBase64(content.toString('latin1')) ?? []].flat();
      const openings = [
        { commit, file, lock: field.lock },
        ...dataKey.openings.filter(({ lock }) => lock !== field.lock),
      ];
      for (const reading of readings) {
        past.notePrivateKeys(reading.toString('latin1'), openings);
        for (const value of sightings.inValue(field.path.at(-1) ?? '', reading, isOwn))
          value.openings.push(...openings.map((opening) => ({ ...opening, valueFile: file })));
      }
    }
  }
}
