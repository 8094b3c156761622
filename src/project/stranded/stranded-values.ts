import { dirname } from 'node:path';
import { maskReference } from '../../core/mask-reference.js';
import { shellWord } from '../../core/util/shell-word.js';
import { asBuffer } from '../../core/value.js';
import type { Uses } from '../../functions/pipeline/project-view.js';
import { formatReference } from '../../reference/format.js';
import { type Reference, withParam } from '../../reference/reference.js';
import type { AuthorizedReference } from '../../resolver/authorizer.js';
import type { Resolver } from '../../resolver/resolver.js';
import { slashedRelative } from '../../system/paths.js';
import { flattenValue } from '../../yaml/json.js';
import { ancestorsOf, type Commit, History } from '../git/history.js';
import type { SopsStore } from '../sops-files.js';
import { type Departure, findDepartures, type SiteInFile, targetOf } from './find-departures.js';
import { ignoreOwnError, PastFiles } from './past-files.js';
import { ValueTrace } from './value-trace.js';

type KeyPath = readonly string[];

export interface StrandedSearch {
  readonly workTree: string;
  /** The SOPS stores, each with the keys that nothing refers to. */
  readonly stores: readonly { readonly store: SopsStore; readonly keys: readonly KeyPath[] }[];
  /** They find a site whose file has been renamed. */
  readonly uses: Uses;
  /** Whether stores may be opened. */
  readonly hasKeys: boolean;
  readonly resolver: Resolver;
}

/** An unused key that holds a newer value than the site which used to read it. */
export interface StrandedValue {
  readonly store: string;
  readonly key: KeyPath;
  /** The real path of the site's file. */
  readonly file: string;
  /** It is false where it would take a key, or the site's store, to know that the value changed at all. */
  readonly isCertain: boolean;
  /** What happened and what to do. Its subject, the site's file, is left out. */
  readonly message: string;
}

/** An unused key that was written more than once. */
interface Suspect {
  readonly store: { readonly path: string; readonly isAllUnused: boolean };
  readonly key: KeyPath;
  readonly trace: ValueTrace;
}

/** A site that left the key and still exists. */
interface Heir extends SiteInFile {
  readonly departure: Departure;
  /** It is undefined for a site that is encrypted in place. */
  readonly target: AuthorizedReference | undefined;
  /** Leads from what the site reads to the value, if the site reads a whole map. */
  readonly innerKeys: KeyPath;
}

/**
 * Finds the values that `set` stored on one branch while `move` pointed their site elsewhere on another. git joins
 * the two without a conflict, since they change different files, and the old value is then deployed.
 *
 * A key is stranded if no commit that took a site away from it had seen its present value. If `move` was rebased or
 * squashed onto `set`, its commit seems to have, and only the values show that it copied an older one. A site that
 * was given a value by someone who had the present one is settled.
 */
export async function findStrandedValues(search: StrandedSearch): Promise<StrandedValue[]> {
  const { workTree, resolver } = search;
  const stores = search.stores
    .filter(({ keys }) => keys.length > 0)
    .map(({ store, keys }) => ({
      path: store.file.path,
      keys,
      isAllUnused: keys.length === store.outline.keyPaths.length,
    }));
  const history = stores.length > 0 ? await History.read(workTree) : undefined;
  if (!history) return [];
  const files = new PastFiles(history, resolver);
  const rewritten = stores.filter(({ path }) => history.changesOf(path).some(({ before }) => before !== undefined));
  await files.loadVersions(rewritten.map(({ path }) => path));
  const suspects = rewritten
    .flatMap((store) => store.keys.map((key) => ({ store, key, trace: traceKey(files, store.path, key) })))
    .filter(({ trace }) => trace.wasRewritten);
  if (suspects.length === 0) return [];

  const departuresFrom = await findDepartures(files, resolver);
  const cases: { suspect: Suspect; departures: Departure[]; heirs: Heir[] }[] = [];
  for (const suspect of suspects) {
    const departures = departuresFrom(suspect.store.path, suspect.key).filter(
      ({ commit }) => !isMadeAnewAfter(commit, suspect.store.path, history),
    );
    const heirs = await Promise.all(departures.map((each) => findHeir(each, suspect.key, files, search)));
    cases.push({ suspect, departures, heirs: heirs.filter((heir) => heir !== undefined) });
  }
  await files.loadVersions(cases.flatMap(({ heirs }) => heirs.map(fileWithValueOf)));
  const judged = cases.map(({ suspect, departures, heirs }) =>
    new Judge(suspect, files, search).judge(departures, heirs),
  );
  return (await Promise.all(judged)).flat();
}

/**
 * A store that went and was added again, as by copying a folder to its place, does not continue the old one. On the
 * other branch, a revert that brings back the same bytes does.
 */
function isMadeAnewAfter(departure: Commit, store: string, history: History): boolean {
  const changes = history.changesOf(store);
  const known = ancestorsOf(departure);
  return changes.some(({ commit, before, after }) => {
    if (before !== undefined || commit.parents.length !== 1 || known.has(commit)) return false;
    const ancestors = ancestorsOf(commit);
    const deletion = changes.findLast((change) => change.after === undefined && ancestors.has(change.commit));
    return ancestors.has(departure) || (deletion !== undefined && deletion.before !== after);
  });
}

function traceKey(files: PastFiles, store: string, key: KeyPath): ValueTrace {
  return new ValueTrace(files, store, (blob) => files.ciphertextIn(store, blob, key));
}

async function findHeir(
  departure: Departure,
  key: KeyPath,
  files: PastFiles,
  { resolver, uses }: StrandedSearch,
): Promise<Heir | undefined> {
  const { successor, fragment } = departure;
  if (!successor) return undefined;
  const movedTo = await targetOf(successor, resolver);
  const users = movedTo ? uses.ofKey(movedTo, movedTo.fragment ?? []) : [];
  for (const path of [
    successor.path,
    ...users.flatMap(({ source, isIncidental }) => (isIncidental ? [] : (source.realPath ?? []))),
  ]) {
    const site = files.sitesIn(path, files.history.blobAt(path, files.history.now)).get(successor.site.id);
    if (!site) continue;
    const target = await targetOf({ path, site }, resolver);
    // `move` points only at a store that it can write.
    if (site.reference && !target?.store.writer) return undefined;
    return { path, site, departure, target, innerKeys: key.slice(fragment.length) };
  }
  return undefined;
}

function fileWithValueOf({ path, target }: Heir): string {
  return target?.reach === 'file' ? target.entry.path : path;
}

/** Decides about one unused key. */
class Judge {
  constructor(
    private readonly suspect: Suspect,
    private readonly files: PastFiles,
    private readonly search: StrandedSearch,
  ) {}

  async judge(departures: readonly Departure[], heirs: readonly Heir[]): Promise<StrandedValue[]> {
    if (heirs.length === 0) return [];
    for (const { commit } of departures) if (await this.hadReplacedPresentValue(commit)) return [];
    const { history } = this.files;
    const aware: Departure[] = [];
    for (const departure of departures) if (await this.hadPresentValue(this.seenBy(departure))) aware.push(departure);
    const unsettled: Heir[] = [];
    for (const heir of heirs) {
      if ((aware.length === 0 || aware.includes(heir.departure)) && !(await this.isSettled(heir))) unsettled.push(heir);
    }

    const present = await this.valueAt(history.now);
    if (!present) {
      const found = aware.length === 0 ? unsettled : unsettled.filter((heir) => this.mayHideChange(heir));
      const isCertain = aware.length === 0;
      // The store did change unseen, but taking a value that was only restored would roll the site back.
      const isNewer = isCertain && !this.suspect.trace.mayBeRestoredAt(history.now);
      return found.map((heir) => ({ ...this.describe(heir, isNewer), isCertain }));
    }
    const older = aware.length > 0 ? await this.olderValues(present) : [];
    if (aware.length > 0 && older.length === 0) return [];
    const values = await Promise.all(unsettled.map((heir) => this.valueOfSite(heir)));
    if (values.some((value) => value?.equals(present))) return [];
    return unsettled.flatMap((heir, index) => {
      const value = values[index];
      const isStranded = aware.length === 0 || (value !== undefined && older.some((each) => each.equals(value)));
      return isStranded || !value ? this.describe(heir, isStranded) : [];
    });
  }

  /** Whether the store has gone back to a value from before the commit, as by `git checkout OLD -- STORE`. */
  private async hadReplacedPresentValue(commit: Commit): Promise<boolean> {
    if (await this.hadPresentValue(commit)) return false;
    const { store, trace } = this.suspect;
    const ancestors = ancestorsOf(commit);
    const changes = this.files.history.changesOf(store.path).filter((change) => ancestors.has(change.commit));
    for (const version of changes.flatMap((change) => [change.commit, ...change.commit.parents])) {
      if (trace.textAt(version) !== undefined && (await this.hadPresentValue(version))) return true;
    }
    return false;
  }

  /** A commit that also pruned the key had seen it as its parent has it. */
  private seenBy({ commit }: Departure): Commit {
    return this.suspect.trace.textAt(commit) === undefined ? (commit.parents[0] ?? commit) : commit;
  }

  private async hadPresentValue(commit: Commit): Promise<boolean> {
    const { trace } = this.suspect;
    const { now } = this.files.history;
    // A version that is too old to have been read, or lacks the key, is no evidence.
    if (trace.textAt(commit) === undefined || trace.textAt(commit) === trace.textAt(now)) return true;
    const [then, present] = [await this.valueAt(commit), await this.valueAt(now)];
    return then && present ? then.equals(present) : trace.generationAt(commit) === trace.generationAt(now);
  }

  private async isSettled(heir: Heir): Promise<boolean> {
    for (const commit of this.traceSite(heir).replacements()) {
      if (commit.index > heir.departure.commit.index && (await this.hadPresentValue(commit))) return true;
    }
    return false;
  }

  /** A site's value shows in git as ciphertext in a SOPS store or in its own file, or else as the pin. */
  private traceSite({ path, site, target, innerKeys }: Heir): ValueTrace {
    const { files } = this;
    if (target?.reach === 'file') return traceKey(files, target.entry.path, [...(target.fragment ?? []), ...innerKeys]);
    const placeOf = (reference: Reference | undefined): string =>
      JSON.stringify([reference?.path, reference?.fragment]);
    return new ValueTrace(files, path, (blob) => {
      const version = files.sitesIn(path, blob).get(site.id);
      if (!version || placeOf(version.reference) !== placeOf(site.reference)) return undefined;
      return version.reference ? target?.store.versions?.of(version.reference) : version.text;
    });
  }

  /** The first write to a copied or older store makes a new data key. If nothing there is in use, it may be a `set`. */
  private mayHideChange({ departure }: Heir): boolean {
    const { store, trace } = this.suspect;
    const seen = trace.textAt(this.seenBy(departure));
    const startsFromSeen = ({ parents }: Commit): boolean => parents.some((parent) => trace.textAt(parent) === seen);
    const isUnchanged = seen === trace.textAt(this.files.history.now);
    return store.isAllUnused && !isUnchanged && trace.doubtfulCommits.some(startsFromSeen);
  }

  private async valueAt(commit: Commit): Promise<Buffer | undefined> {
    const { store, key } = this.suspect;
    const blob = this.files.history.blobAt(store.path, commit);
    return this.search.hasKeys ? this.files.valueIn(store.path, blob, key) : undefined;
  }

  private async olderValues(present: Buffer): Promise<Buffer[]> {
    const { store, key } = this.suspect;
    const blobs = this.files.history.changesOf(store.path).map(({ before }) => before);
    const values = await Promise.all(blobs.map((blob) => this.files.valueIn(store.path, blob, key)));
    return values.filter((value) => value !== undefined).filter((value) => !value.equals(present));
  }

  private async valueOfSite({ path, site, innerKeys }: Heir): Promise<Buffer | undefined> {
    if (!site.reference) return this.files.decryptSite(path, site).catch(ignoreOwnError);
    // The reference comes from a manifest, so the policy judges it.
    const requester = { folder: dirname(path), namespace: site.namespace };
    const reading = this.search.resolver.follow(toValue(site.reference, innerKeys), requester);
    return reading.then(({ value }) => asBuffer(flattenValue(value)), ignoreOwnError);
  }

  private describe({ path, site, target, innerKeys }: Heir, isCertain: boolean): StrandedValue {
    const { store, key } = this.suspect;
    const { workspace } = this.search.resolver.stores;
    const spell = (reference: Reference): string => shellWord(maskReference(`ref+${formatReference(reference)}`));
    const inStore = (file: string, fragment: KeyPath): Reference => {
      return { scheme: 'sops', path: workspace.pathFromRoot(file) ?? file, params: new Map(), fragment };
    };
    const name = `${slashedRelative(workspace.cwd, store.path)}#/${key.join('/')}`;
    const drop = `\`kubectl secretref merge --drop ${shellWord(name)}\``;
    const finding = { store: store.path, key, file: path, isCertain };
    if (!isCertain) {
      const advice = `run \`check --resolve\` with access to both values, or discard it with ${drop}`;
      return { ...finding, message: `was moved away from ${name}, which may hold a newer value; ${advice}` };
    }

    const moved =
      target && (target.reach === 'file' ? inStore(target.entry.path, target.fragment ?? []) : target.reference);
    const byKey = ['-f', slashedRelative(workspace.cwd, path), ...(site.operands ?? [])].map(shellWord).join(' ');
    const place = moved && (!site.operands || innerKeys.length > 0) ? spell(toValue(moved, innerKeys)) : byKey;
    const take = `\`kubectl secretref get ${spell(inStore(store.path, key))} | kubectl secretref set ${place} --from-file -\``;
    // git sees no change to a value that is stored elsewhere and not pinned.
    const showsInGit = !site.reference || target?.reach === 'file' || target?.store.versions?.of(site.reference);
    const advice = showsInGit
      ? `take it with ${take}, or discard it with ${drop}`
      : `take it with ${take}; taken or not, run ${drop}`;
    return {
      ...finding,
      message: `lacks a value that a move left behind; ${advice}`,
    };
  }
}

/** The reference to the bare value: one inside a map that the site reads, and without an encoding for its text. */
function toValue(reference: Reference, innerKeys: KeyPath): Reference {
  const inner = { fragment: [...(reference.fragment ?? []), ...innerKeys], wildcard: false };
  return withParam({ ...reference, ...(innerKeys.length > 0 ? inner : {}) }, 'encode');
}
