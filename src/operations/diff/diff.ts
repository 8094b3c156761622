import { basename } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { mapWithProgress } from '../../core/progress.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { isKustomizationFile } from '../../manifest/kustomization/kustomization.js';
import { findFileMentions } from '../../manifest/mentions/file-mentions.js';
import { asFailure, withVersions } from '../../project/past/snapshot.js';
import { toStageInput, withNamedFiles } from '../../project/past/stage-input.js';
import {
  findCounterpart,
  type HeldValue,
  holderId,
  isInClear,
  isSameContent,
  nameValue,
  readValues,
  type ValueName,
} from '../../project/past/values.js';
import { INCIDENTAL_NAME } from '../../project/survey.js';
import { hasReferenceMarker } from '../../reference/markers.js';
import { ciphertextOf } from '../../sops/index.js';
import { isWithin } from '../../system/paths.js';
import type { OperationServices } from '../services.js';
import type { AccessChanges } from './readers.js';
import { compareReaders } from './readers.js';
import type { ValuePair } from './sides.js';
import { type DiffRequest, openSides, type Side, takePathsFromRevisions } from './sides.js';

export interface Diff extends AccessChanges {
  readonly changes: readonly ValueChange[];
  /** The same for stored keys that nothing refers to. */
  readonly unused: readonly ValueChange[];
  /** The files whose values could not be made out on one side. */
  readonly unread: readonly { readonly file: string; readonly cause: string }[];
}

export interface ValueChange extends ValueName {
  /** After `moved` and `reencrypted`, the value is the same. */
  readonly change: 'added' | 'removed' | 'changed' | 'unknown' | 'moved' | 'reencrypted';
  /** The file that had the key before, if that is another. */
  readonly from?: string;
  readonly note?: string;
}

/** Says what has happened to each value between two states of the repository. */
export function diffStates(asked: DiffRequest, services: OperationServices): Promise<Diff> {
  return withVersions(undefined, services, async (versions) => {
    const request = await takePathsFromRevisions(asked, versions);
    const [before, after] = await openSides(request, versions);
    const paths = new Set([...before.blobs.keys(), ...after.blobs.keys()]);
    const changed = [...paths].filter((path) => before.blobs.get(path) !== after.blobs.get(path)).sort();
    const places = request.paths.map((path) => services.model.workspace.resolveBeside(path));
    const unknown = request.paths.find((_, at) => ![...paths].some((path) => isWithin(places[at] ?? '', path)));
    if (unknown !== undefined) throw new SecretRefError('not-found', `neither side has a file at ${unknown}`);
    const isWanted = (file: string): boolean => places.length === 0 || places.some((place) => isWithin(place, file));

    const unread = new Map<string, string>();
    const named = places.filter((place) => paths.has(place));
    const own = new Set([...named, ...(await withKustomizedFiles(changed, before, after))]);
    const referring = changed.length > 0 ? await findReferringFiles(after) : [];
    const files = [...new Set([...own, ...referring])].filter((path) => !INCIDENTAL_NAME.test(basename(path))).sort();
    // A broken file that cannot have changed would otherwise fail every diff.
    const matters = async (file: string): Promise<boolean> =>
      named.includes(file) ||
      (!versions.isExcluded(file) &&
        ((own.has(file) && isWanted(file)) ||
          (await mayReadAny(file, isWanted(file) ? changed : changed.filter(isWanted), after))));
    const ofFiles = await mapWithProgress('comparing files', files, (file) =>
      pairValues(file, before, after).catch(async (error: unknown) => {
        const { message } = asFailure(error);
        if (await matters(file)) unread.set(file, message);
        return [];
      }),
    );
    const pairs = await joinRenamed(ofFiles.flat());
    const sides = pairs.flatMap(({ before, after }) => [before ?? [], after ?? []].flat());
    const used = new Set(sides.flatMap(({ site, holder }) => (site && holder ? holderId(holder) : [])));
    const judgeAll = async (test: (value: HeldValue) => boolean): Promise<ValueChange[]> => {
      const own = pairs.filter(({ before, after }) =>
        [before, after].some(
          (each) => each && [each.file, each.holder?.file ?? each.file].some(isWanted) && test(each),
        ),
      );
      const judged = await Promise.all(own.map(async (pair) => ({ pair, verdict: await judge(pair) })));
      return judged.flatMap(({ pair: { before, after }, verdict }) => {
        const value = after ?? before;
        const from = before && before.file !== value?.file ? versions.nameOf(before.file) : undefined;
        return value && verdict ? [{ ...nameValue(value, versions), ...verdict, from }] : [];
      });
    };
    return {
      changes: await judgeAll(({ site }) => site !== undefined),
      // A file that was not read may refer to any key.
      unused: await judgeAll(
        ({ site, holder }) => unread.size === 0 && !site && holder !== undefined && !used.has(holderId(holder)),
      ),
      ...(await compareReaders({ before, after, changed, pairs, isWanted })),
      unread: [...unread].sort().map(([file, cause]) => ({ file: versions.nameOf(file), cause })),
    };
  });
}

/** A value also changes with the kustomization that names its file. */
async function withKustomizedFiles(changed: readonly string[], ...sides: Side[]): Promise<string[]> {
  const files = [...changed];
  for (const path of changed.filter(isKustomizationFile)) {
    for (const { snapshot } of sides) {
      const source = await snapshot.sourceOf(path);
      const input = source && (await withNamedFiles(toStageInput(source, [], snapshot), snapshot));
      files.push(...(input?.sources ?? []).flatMap(({ realPath }) => realPath ?? []));
    }
  }
  return files;
}

/** The values of these change with their stores. */
async function findReferringFiles({ blobs, snapshot: { versions } }: Side): Promise<string[]> {
  const files: string[] = [];
  await versions.forEachInTurn([...blobs], async ([path, blob]) => {
    const content = await versions.read(blob).catch(asFailure);
    if (content instanceof Buffer && hasReferenceMarker(content.toString('latin1').replaceAll('\0', '')))
      files.push(path);
  });
  return files;
}

/** Judges a file that does not parse by its text, and a store by its name alone. A reference with a gap may mean any. */
async function mayReadAny(file: string, stores: readonly string[], { snapshot }: Side): Promise<boolean> {
  const source = await snapshot.sourceOf(file).catch(() => undefined);
  const names = new Set(stores.map((store) => basename(store)));
  const mentions = source && names.size > 0 ? findFileMentions(source) : [];
  return mentions.some(({ reference }) => !reference || names.has(basename(reference.path)));
}

async function pairValues(file: string, before: Side, after: Side): Promise<ValuePair[]> {
  const read = ({ snapshot, label }: Side): Promise<Map<string, HeldValue>> =>
    readValues(snapshot, file).catch((error: unknown) => {
      const { code, message } = asFailure(error);
      throw new SecretRefError(code, `${label}: ${message}`);
    });
  const byIndex = [await read(before), await read(after)] as const;
  const [namedOlds, namedNews] =
    before.blobs.get(file) === after.blobs.get(file) ? [] : await Promise.all(byIndex.map(keyByItemNames));
  const isByName = namedOlds && namedNews;
  const [olds, news] = isByName ? [namedOlds, namedNews] : byIndex;
  const ids = [...new Set([...news.keys(), ...olds.keys()])];
  return Promise.all(
    ids.map(async (id) => {
      const [old, now] = [olds.get(id), news.get(id)];
      if (isByName && (old ?? now)?.id !== id) return { before: old, after: now };
      return {
        before: old ?? (now && (await findCounterpart(now, before.snapshot))),
        after: now ?? (old && (await findCounterpart(old, after.snapshot))),
      };
    }),
  );
}

/**
 * Where sops has encrypted the names of a list's items, a key has the item's index, and an inserted item would seem to
 * change all after it. This gives the values by their decrypted names, which are never shown. It is undefined unless
 * there are such names, and all open and tell the items apart.
 */
async function keyByItemNames(values: Map<string, HeldValue>): Promise<Map<string, HeldValue> | undefined> {
  const byName = new Map<string, HeldValue>();
  for (const [id, value] of values) {
    let newId = id;
    for (const { 0: step, index } of [...id.matchAll(/\[\d+\]/g)].reverse()) {
      // A site's id is a list in JSON, with the key at its end.
      const field = values.get(`${id.slice(0, index)}${step}.name"]`);
      const name = field?.site?.written.form === 'encrypted' ? await field.read() : undefined;
      if (name instanceof SecretRefError) return undefined;
      if (name) newId = `${newId.slice(0, index)}[name=${name.toString('hex')}]${newId.slice(index + step.length)}`;
    }
    byName.set(newId, value);
  }
  return byName.size === values.size && [...byName.keys()].some((id) => !values.has(id)) ? byName : undefined;
}

/** A key that left one file has moved to another, if it has the same name there and no other value. */
async function joinRenamed(pairs: readonly ValuePair[]): Promise<ValuePair[]> {
  const removed = new Map<string, HeldValue[]>();
  for (const { before, after } of pairs) if (before && !after) getOrCreate(removed, before.id, () => []).push(before);
  const origins = new Map<HeldValue, HeldValue>();
  const taken = new Set<HeldValue>();
  for (const wanted of [true, undefined]) {
    for (const { before, after } of pairs) {
      if (before || !after) continue;
      for (const old of removed.get(after.id) ?? []) {
        if (origins.has(after) || taken.has(old) || (await isSameContent(old, after)) !== wanted) continue;
        origins.set(after, old);
        taken.add(old);
      }
    }
  }
  return pairs
    .filter(({ before }) => !before || !taken.has(before))
    .map(({ before, after }) => ({ before: before ?? (after && origins.get(after)), after }));
}

/** It is undefined if nothing has happened to the value. */
async function judge({ before, after }: ValuePair): Promise<Pick<ValueChange, 'change' | 'note'> | undefined> {
  if (!after) return { change: 'removed' };
  const isNewlyClear = isInClear(after) && !after.site?.isPublic && !(before && isInClear(before));
  const note = after.isMissing ? 'its store lacks it' : isNewlyClear ? 'in clear' : undefined;
  if (!before) return { change: 'added', note };
  if (before.isMissing || after.isMissing) {
    if (before.isMissing === after.isMissing) return before.file === after.file ? undefined : { change: 'moved', note };
    return { change: 'changed', note: note ?? 'its store lacked it' };
  }

  const isSame = await isSameContent(before, after);
  if (isSame === undefined) return judgeWithoutKey(before, after);
  if (!isSame) return { change: 'changed', note };
  if (isEncodedOtherwise(before, after)) return { change: 'changed', note: 'only its encoding' };
  const placeOf = (value: HeldValue): string =>
    `${value.file} ${value.holder ? holderId(value.holder) : (value.remote?.entry ?? value.site?.written.form)}`;
  if (placeOf(before) !== placeOf(after)) return { change: 'moved', note };
  const isRewritten = after.holder ? before.origin !== after.origin : before.remote?.pin !== after.remote?.pin;
  return isRewritten ? { change: 'reencrypted', note } : undefined;
}

/** The stored value is the same, and a Secret gets other bytes, as when its reference has left `data` for `stringData`. */
function isEncodedOtherwise(before: HeldValue, after: HeldValue): boolean {
  const [old, now] = [before, after].map(({ site }) => {
    if (site?.written.form !== 'reference' || site.part) return undefined;
    const encode = site.written.reference.params.get('encode')?.replace(/^raw-?/, '') ?? '';
    return site.isBase64 && encode === 'base64' ? '' : encode;
  });
  const [oldText, newText] = [before, after].map(({ holder }) => holder && ciphertextOf(holder.version, holder.field));
  if (oldText !== undefined && oldText === newText && before.decodings !== after.decodings) return true;
  return old !== undefined && now !== undefined && old !== now;
}

/** Ciphertext is as long as its value, and that is all that it tells. */
async function judgeWithoutKey(before: HeldValue, after: HeldValue): Promise<Pick<ValueChange, 'change' | 'note'>> {
  const [old, now] = [before, after].map(({ holder }) => holder && ciphertextOf(holder.version, holder.field));
  const isSpelledAlike = before.origin?.indexOf('ENC[') === 0 && after.origin?.indexOf('ENC[') === 0;
  const sizeOf = (ciphertext = ''): number => Buffer.byteLength(/data:([^,]*)/.exec(ciphertext)?.[1] ?? '', 'base64');
  if (isSpelledAlike && sizeOf(old) !== sizeOf(now)) return { change: 'changed' };
  if (isInClear(after)) return { change: 'unknown', note: 'in clear' };
  if (before.holder && after.holder) {
    const hasNewKey = before.holder.field.lock !== after.holder.field.lock;
    return { change: 'unknown', note: hasNewKey ? 'under a new data key' : 'written anew under the same data key' };
  }
  const failure = [await after.read(), await before.read()].find((each) => each instanceof SecretRefError);
  const pins = [before, after].map(({ remote }) => remote?.pin);
  if (pins.every(Boolean) && before.remote?.entry === after.remote?.entry)
    return { change: 'unknown', note: `pinned from version ${pins[0]} to ${pins[1]}` };
  return { change: 'unknown', note: `its reference or store has changed, and it cannot be read (${failure?.code})` };
}
