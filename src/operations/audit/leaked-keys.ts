import type { Report } from '../../core/report.js';
import { formatNames } from '../../core/util/format-names.js';
import { shellWord } from '../../core/util/shell-word.js';
import { formatKey, type Lock, recipientOfPrivateKey } from '../../sops/index.js';
import type { Examination } from './examine.js';
import type { PresentReaders } from './former-readers.js';

/**
 * Reports each present reader whose private key others can take from git: in clear, or from a store that they can open.
 * A new value would not help, so this lists no values. Once the key is removed, they count as open to a former reader.
 */
export async function reportLeakedKeys(
  { past, values }: Examination,
  readers: PresentReaders,
  report: Report,
): Promise<void> {
  const liveLocks = [...new Set(values.flatMap(({ held, isWanted }) => (isWanted && held.holder?.field.lock) || []))];
  const reported = new Set<string>();
  for (const [privateKey, places] of past.privateKeys) {
    const key = await recipientOfPrivateKey(privateKey);
    const opened = liveLocks.filter((lock) => key !== undefined && lock.readers.includes(key));
    if (key === undefined || opened.length === 0 || reported.has(key)) continue;
    const outsidersOf = (lock: Lock): string[] => opened.flatMap((each) => readers.outsidersOf(lock, each.readers));
    const place = places
      .toSorted((a, b) => a.commit.index - b.commit.index)
      .find(({ lock }) => !lock || outsidersOf(lock).length > 0);
    if (!place) continue;
    reported.add(key);
    const { names } = readers;
    const who =
      place.lock && [...new Set(outsidersOf(place.lock))].map((each) => names.get(each) ?? formatKey(each, names));
    const secret = `the private key of ${formatKey(key, names)}`;
    const cause = who ? `${formatNames(who)} can open ${secret}` : `${secret} stands in clear`;
    const remove = `kubectl secretref keys remove ${shellWord(names.get(key) ?? key)}`;
    report.add({
      severity: 'error',
      code: who ? 'former-reader' : 'once-plain',
      file: past.versions.nameOf(place.file),
      message: `${cause} in ${past.describe(place)}; add a new key, and run \`${remove}\``,
    });
  }
}
