import { basename } from 'node:path';
import { mapWithProgress } from '../../core/progress.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { History, isShallow } from '../../project/git/history.js';
import { readTagMessages } from '../../project/git/revisions.js';
import type { Versions } from '../../project/past/snapshot.js';
import { Snapshot } from '../../project/past/snapshot.js';
import { INCIDENTAL_NAME } from '../../project/survey.js';
import type { Lock } from '../../sops/index.js';
import { isOnlyCertificates } from './certificates.js';
import type { LiveValue, LiveValues, Opening } from './live-values.js';
import { readLiveValues } from './live-values.js';
import { findLocksOfValues, openLocks } from './locks.js';
import { Past } from './past.js';
import type { RulesVersion } from './search-versions.js';
import { searchVersions } from './search-versions.js';
import { Sightings } from './sightings.js';
import { TrailFinder } from './trail.js';

/** All that history shows about the live values, before it is judged. */
export interface Examination extends Pick<LiveValues, 'values' | 'unread'> {
  readonly past: Past;
  readonly sightings: Sightings<LiveValue>;
  /** The committed locks that this user cannot open. */
  readonly closed: readonly Opening[];
  /** The text of each version of `.sops.yaml`, oldest first. */
  readonly rules: readonly RulesVersion[];
  readonly isShallow: boolean;
}

/**
 * Reads every version of every file once, and holds each against the values that are live in the work tree.
 * `mayLoseReaders` says that those who read a value now may be about to become former readers.
 */
export async function examineValues(
  versions: Versions,
  isWanted: (file: string) => boolean,
  mayLoseReaders = false,
): Promise<Examination> {
  const { workTree } = versions;
  const [recorded, tagMessages, { now, onDisk, values, unread, damaged, sightings }] = await Promise.all([
    History.read(workTree, { isWhole: true }),
    readTagMessages(workTree),
    readWorkTree(versions, isWanted),
  ]);
  const history = recorded ?? History.empty(workTree);
  const past = new Past(history, now);
  for (const [file, cause] of damaged) past.noteDamage(file, history.now, cause);

  const changes = history.commits.flatMap((commit) => history.changesIn(commit));
  const uncommitted = [...onDisk].map(([path, after]) => ({ commit: history.now, path, before: undefined, after }));
  const [rules, isCutOff] = await Promise.all([
    searchVersions([...changes, ...uncommitted], past, sightings),
    recorded !== undefined && isShallow(workTree),
  ]);
  for (const commit of history.commits)
    for (const value of sightings.inText(commit.message)) value.inClear ??= { commit };
  for (const [tag, message] of tagMessages)
    for (const value of sightings.inText(message)) value.inClear ??= { commit: history.now, tag };

  // Opening a data key is slow, and may call a service. One that only the readers of every value have gives nothing away.
  const ownLocks = new Set(values.filter(({ isWanted }) => isWanted).map(({ held }) => held.holder?.field.lock));
  const readsAll = cached((key: string) => [...ownLocks].every((lock) => lock?.readers.includes(key)));
  const mayGiveAway = cached((lock: Lock) => mayLoseReaders || !lock.readers.every(readsAll));
  const trails = new TrailFinder(past);
  await mapWithProgress(
    'following values',
    values.filter((value) => value.isWanted),
    async (value) => {
      value.trail = await trails.follow(value.held);
      if (sightings.has(value)) value.inClear = value.trail.inClear ?? value.inClear;
    },
  );
  const locks = await openLocks(past, (lock) => mayGiveAway(lock) || trails.locks.has(lock));
  const dataKeys = [...locks.dataKeys].filter(([, { openings }]) => openings.some(({ lock }) => mayGiveAway(lock)));
  findLocksOfValues(past, new Map(dataKeys), sightings);
  return {
    past,
    values,
    sightings,
    unread,
    closed: locks.closed,
    rules,
    isShallow: isCutOff,
  };
}

async function readWorkTree(
  versions: Versions,
  isWanted: (file: string) => boolean,
): Promise<LiveValues & { now: Snapshot; onDisk: Map<string, string>; sightings: Sightings<LiveValue> }> {
  const onDisk = await versions.listWorkTree();
  const now = Snapshot.ofWorkTree(versions, onDisk);
  const deployed = [...onDisk.keys()].filter((file) => !INCIDENTAL_NAME.test(basename(file)));
  const live = await readLiveValues(deployed, now, isWanted);
  const secrets = live.values.filter(({ held, content }) => !held.site?.isPublic && !isOnlyCertificates(content));
  return { ...live, now, onDisk, sightings: new Sightings(secrets) };
}

function cached<Key>(test: (key: Key) => boolean): (key: Key) => boolean {
  const answers = new Map<Key, boolean>();
  return (key) => getOrCreate(answers, key, () => test(key));
}
