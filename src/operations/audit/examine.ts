import type { KeyObject } from 'node:crypto';
import { basename } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { mapWithProgress, showProgress } from '../../core/progress.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { groupBy } from '../../core/util/group-by.js';
import { asBuffer, decodeBase64 } from '../../core/value.js';
import { isEnvFileName } from '../../manifest/embedded/env-file.js';
import { mayDefineSecret } from '../../manifest/parse-filters.js';
import { type FileChange, History, isShallow, ON_DISK } from '../../project/git/history.js';
import { readSites } from '../../project/past/sites.js';
import { asFailure, type Versions } from '../../project/past/snapshot.js';
import { type HeldValue, holderId, readValues } from '../../project/past/values.js';
import { decodeLeniently, INCIDENTAL_NAME } from '../../project/survey.js';
import { ciphertextOf, type Lock, openField, SOPS_CONFIG_NAME } from '../../sops/index.js';
import { flattenValue } from '../../yaml/json.js';
import { isOnlyCertificates } from './certificates.js';
import { Past, type Place } from './past.js';
import { Sightings } from './sightings.js';
import { type Trail, TrailFinder } from './trail.js';

const STORE_IN_REFERENCE = /ref\+sops:\/\/([^#?\s+"']+)/g;

/** A value of the work tree that the user can read, and where else it has been. */
export interface LiveValue {
  readonly held: HeldValue;
  readonly key: string;
  readonly content: Buffer;
  /** It lies in the paths that were asked about. The others only show who reads a copy. */
  readonly isWanted: boolean;
  /** It has one if it is wanted. */
  trail?: Trail;
  /** The first place in git that has it in clear. */
  inClear?: Place;
  /** Each lock that opens it in some version. */
  readonly openings: (Opening & {
    /** The file that has the value, which is another if the two share a data key. */ readonly valueFile: string;
  })[];
}

export interface Opening extends Required<Place> {
  readonly lock: Lock;
}

/** All that history shows about the live values, before it is judged. */
export interface Examination {
  readonly past: Past;
  readonly values: readonly LiveValue[];
  readonly sightings: Sightings<LiveValue>;
  /** The wanted values that this user cannot read. */
  readonly unread: readonly { readonly held: HeldValue; readonly cause: SecretRefError }[];
  /** The committed locks that this user cannot open. */
  readonly closed: readonly Opening[];
  /** The text of each version of `.sops.yaml`, oldest first. */
  readonly rules: readonly (Required<Place> & { readonly text: string })[];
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
  const [recorded, onDisk] = await Promise.all([History.read(workTree, { isWhole: true }), versions.listWorkTree()]);
  const past = new Past(recorded ?? History.empty(workTree), versions);
  const { history } = past;
  const files = [...onDisk.keys()].filter((file) => !INCIDENTAL_NAME.test(basename(file)));
  const [{ values, unread }, shallow] = await Promise.all([
    readLiveValues(files, past, isWanted),
    recorded !== undefined && isShallow(workTree),
  ]);

  const sightings = new Sightings(
    values.filter(({ held, content }) => !held.site?.isPublic && !isOnlyCertificates(content)),
  );
  const changes = history.commits.flatMap((commit) => history.changesIn(commit));
  const uncommitted = [...onDisk].map(([path, after]) => ({ commit: history.now, path, before: undefined, after }));
  const rules = await searchVersions([...changes, ...uncommitted], past, sightings);
  for (const commit of history.commits)
    for (const value of sightings.inText(commit.message)) value.inClear ??= { commit };

  // Opening a data key is slow, and may call a service. One that only the readers of every value have gives nothing away.
  const ownLocks = new Set(values.filter(({ isWanted }) => isWanted).map(({ held }) => held.holder?.field.lock));
  const readsAll = cached((key: string) => [...ownLocks].every((lock) => lock?.groups.flat().includes(key)));
  const mayGiveAway = cached((lock: Lock) => mayLoseReaders || !lock.groups.flat().every(readsAll));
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
  return { past, values, sightings, unread, closed: locks.closed, rules, isShallow: shallow };
}

function cached<Key>(test: (key: Key) => boolean): (key: Key) => boolean {
  const answers = new Map<Key, boolean>();
  return (key) => getOrCreate(answers, key, () => test(key));
}

/** A store's key counts by itself only where no site reads it. Of an excluded file, only what SOPS keeps for this user does. */
async function readLiveValues(
  files: readonly string[],
  past: Past,
  isWanted: (file: string) => boolean,
): Promise<Pick<Examination, 'values' | 'unread'>> {
  const { now } = past.history;
  const ofFiles = await mapWithProgress('reading files', files, (file) =>
    readValues(past.at(now), file).catch((error: unknown) => {
      const cause = asFailure(error);
      if (isWanted(file) && cause.code !== 'too-large') past.noteDamage(file, now, cause);
      return new Map<string, HeldValue>();
    }),
  );
  const isExcluded = ({ file }: HeldValue): boolean => past.versions.isExcluded(file);
  const all = ofFiles.flatMap((values) => [...values.values()]).filter((held) => held.holder || !isExcluded(held));
  const used = new Set(all.flatMap(({ site, holder }) => (site && holder ? holderId(holder) : [])));
  const live = all.filter(({ site, holder, file }) =>
    site ? site.written.form !== 'frame' && (holder || isWanted(file)) : holder && !used.has(holderId(holder)),
  );
  const contents = await mapWithProgress('reading values', live, (held) => held.read());

  const values: LiveValue[] = [];
  const unread: Examination['unread'][number][] = [];
  for (const [index, held] of live.entries()) {
    const [content, wanted] = [
      contents[index],
      isWanted(held.file) || (held.holder !== undefined && isWanted(held.holder.file)),
    ];
    const key = held.site ? (held.site.part ?? held.key) : (held.holder?.field.path.at(-1) ?? '');
    if (content instanceof SecretRefError && wanted && !held.site?.isPublic && !isExcluded(held))
      unread.push({ held, cause: content });
    if (content instanceof Buffer && content.length > 0)
      values.push({ held, key, content, isWanted: wanted, openings: [] });
  }
  return { values, unread };
}

/** Searches each blob for values in clear, and gives the SOPS files among them to `past`. */
async function searchVersions(
  changes: readonly FileChange[],
  past: Past,
  sightings: Sightings<LiveValue>,
): Promise<Examination['rules']> {
  const { versions, history } = past;
  const firsts = new Map<string, FileChange>();
  for (const change of changes) if (change.after) getOrCreate(firsts, change.after + change.path, () => change);
  const rules: Examination['rules'][number][] = [];
  let done = 0;

  const search = async (blob: string, file: string, commit: FileChange['commit']): Promise<void> => {
    showProgress('reading versions', ++done, firsts.size);
    const content = await versions.read(blob);
    const text = decodeLeniently(content);
    const see = (values: readonly LiveValue[]): void => {
      for (const value of values)
        if (commit.index < (value.inClear?.commit.index ?? history.now.index)) value.inClear = { commit, file };
    };
    for (const [, store = ''] of text.matchAll(STORE_IN_REFERENCE)) past.storeNames.add(basename(store));
    if (basename(file) === SOPS_CONFIG_NAME) rules.push({ commit, file, text });
    if (!blob.startsWith(ON_DISK)) {
      see(sightings.equalTo(content).filter((value) => sightings.isDistinctive(value) || value.held.file === file));
      see(sightings.inText(text));
    }
    const version = await versions.sopsVersionOf(file, blob, text);
    if (version) {
      past.sopsFiles.push({ commit, file, version });
      past.sopsByBlob.set(blob, version);
    }
    if (version || blob.startsWith(ON_DISK) || !(mayDefineSecret(text) || isEnvFileName(file))) return;
    // Only a parser finds a value that is short, escaped, or folded over lines.
    for (const { id, key, written } of await readSites(past.at(commit), file)) {
      const isOwn = ({ held }: LiveValue): boolean => held.id === id && held.file === file;
      if (written.form === 'plain') see(sightings.inValue(key, asBuffer(written.content), isOwn));
    }
  };
  await versions.forEachInTurn([...firsts.values()], ({ after = '', path, commit }) =>
    search(after, path, commit).catch((error: unknown) => {
      const cause = asFailure(error);
      if (cause.code === 'failed') throw cause;
      if (commit !== history.now) past.noteDamage(path, commit, cause);
    }),
  );
  past.sopsFiles.sort((a, b) => a.commit.index - b.commit.index);
  return rules.sort((a, b) => a.commit.index - b.commit.index);
}

/** One data key, and every lock that gives it. `sops updatekeys` takes a reader out and keeps the data key. */
interface DataKey {
  readonly key: KeyObject;
  readonly openings: Opening[];
}

async function openLocks(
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

/** Decrypts each ciphertext that history has, once. */
function findLocksOfValues(past: Past, dataKeys: ReadonlyMap<Lock, DataKey>, sightings: Sightings<LiveValue>): void {
  const seen = new Map<string, Set<string>>();
  for (const { file, commit, version } of past.sopsFiles) {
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
      for (const value of readings.flatMap((each) => sightings.inValue(field.path.at(-1) ?? '', each, isOwn)))
        for (const opening of [
          { commit, file, lock: field.lock },
          ...dataKey.openings.filter(({ lock }) => lock !== field.lock),
        ])
          value.openings.push({ ...opening, valueFile: file });
    }
  }
}
