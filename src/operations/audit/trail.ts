import type { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { Commit, FileChange } from '../../project/git/history.js';
import { asFailure } from '../../project/past/snapshot.js';
import {
  fieldsUnder,
  findCounterpart,
  type HeldValue,
  type Holder,
  holderId,
  isInClear,
  isSameContent,
  readValues,
  valueOfHolder,
} from '../../project/past/values.js';
import type { Lock } from '../../sops/index.js';
import { ciphertextOf } from '../../sops/index.js';
import type { Past, Place } from './past.js';

/** The way that a value has come, back to its last real change. */
export interface Trail {
  /** The commit that gave the key this value. It is the work tree if that is not committed. */
  readonly since: Commit;
  /** It is false if the value may be older, since what came before cannot be read. */
  readonly isExact: boolean;
  /** The ids of the SOPS keys that have held it. */
  readonly holders: ReadonlySet<string>;
  /** The SOPS files among those. */
  readonly files: ReadonlySet<string>;
  /** The first commit on the way that has it in clear. */
  readonly inClear?: Place;
}

/** A value as one commit has it. While its reference leads nowhere, `value` is only a store's key. */
interface Step {
  readonly commit: Commit;
  readonly value: HeldValue;
  /** The last value on the way that had a site. */
  readonly named: HeldValue;
}

/** Follows values back through renames, moves, new data keys and merges, as `git blame` follows a line. */
export class TrailFinder {
  /** The locks that the values have been under, and those that hid what came before. */
  readonly locks = new Set<Lock>();
  private readonly vanished = new Map<string, Promise<HeldValue[]>>();
  private readonly deleted = new Map<string, Promise<{ file: string; bytes: Buffer | SecretRefError }[]>>();

  constructor(private readonly past: Past) {}

  async follow(live: HeldValue): Promise<Trail> {
    const { now } = this.past.history;
    const holders = new Set<string>();
    const files = new Set<string>();
    let inClear: Place | undefined;
    for (let step: Step = { commit: now, value: live, named: live }; ; ) {
      const { value } = step;
      const commit = step.commit === now ? now : this.findLastTouch(step);
      if (value.holder) {
        holders.add(holderId(value.holder));
        files.add(value.holder.file);
        this.locks.add(value.holder.field.lock);
      }
      if (commit !== now && isInClear(value)) inClear = { commit, file: value.holder?.file ?? value.file };
      const earlier = await this.stepBack({ ...step, commit });
      if (typeof earlier === 'string') return { since: commit, isExact: earlier === 'new', holders, files, inClear };
      step = earlier;
    }
  }

  /** The latest commit, up to this one, that may have changed the value. Most changes of a store leave its ciphertext. */
  private findLastTouch({ commit, value: { holder, readsFile }, named }: Step): Commit {
    const { history } = this.past;
    const files = [named.file, readsFile].filter((file) => file !== undefined && file !== holder?.file);
    const changes = [
      ...files.map((file = '') => history.lastChange(file, commit)),
      holder && history.lastChange(holder.file, commit, (change) => this.bringsCiphertext(change, holder)),
    ];
    const commits = changes.flatMap((change) => change?.commit ?? []);
    return commits.toSorted((a, b) => b.index - a.index)[0] ?? commit;
  }

  private bringsCiphertext({ before = '' }: FileChange, { version, field }: Holder): boolean {
    const [old, ciphertext] = [this.past.sopsByBlob.get(before), ciphertextOf(version, field)];
    if (!old || ciphertext === undefined) return true;
    return old.shape === version.shape
      ? ciphertextOf(old, field) !== ciphertext
      : !old.ciphertexts.includes(ciphertext);
  }

  /** Finds the same value in a parent: at its own site, or else wherever it lay before it got that site. */
  private async stepBack({ commit, value, named }: Step): Promise<Step | 'new' | 'unknown'> {
    let end: 'new' | 'unknown' = 'new';
    const isSame = async (old: HeldValue): Promise<boolean> => {
      const answer = await isSameContent(old, value);
      if (answer === undefined) end = 'unknown';
      if (answer === undefined && old.holder) this.locks.add(old.holder.field.lock);
      return answer === true;
    };
    const withoutSite: Commit[] = [];
    for (const parent of commit.parents) {
      const old = await findCounterpart(named, this.past.at(parent)).catch((error: unknown) => {
        this.past.noteDamage(named.file, parent, asFailure(error));
        end = 'unknown';
      });
      if (!old || old.isMissing) withoutSite.push(parent);
      else if (await isSame(old)) return { commit: parent, value: old, named: old };
    }
    for (const parent of withoutSite) {
      const vanished = await this.findVanished(commit, parent);
      const isNamedAlike = (old: HeldValue): boolean => old.id === named.id;
      const candidates = [
        ...vanished.filter(isNamedAlike),
        ...(value.holder ? await this.findInStore(value, value.holder, parent) : []),
        ...vanished.filter((old) => !isNamedAlike(old)),
      ];
      for (const old of candidates)
        if (await isSame(old)) return { commit: parent, value: old, named: old.site ? old : named };
      const plain = await this.findInDeletedFiles(named, commit, parent);
      if (plain && (await isSame(plain))) return { commit: parent, value: plain, named: plain };
    }
    return end;
  }

  private async findInStore({ decodings }: HeldValue, { file, field }: Holder, commit: Commit): Promise<HeldValue[]> {
    const version = await this.past
      .at(commit)
      .sopsVersionOf(file)
      .catch((error: unknown) => {
        this.past.noteDamage(file, commit, asFailure(error));
      });
    const fields = version ? fieldsUnder(version.shape, field.path) : [];
    return version ? fields.map((each) => valueOfHolder({ file, version, field: each }, decodings)) : [];
  }

  /** A file of values has no sites until it is sanitized, and the commit that does so may rename it too. */
  private async findInDeletedFiles(value: HeldValue, commit: Commit, parent: Commit): Promise<HeldValue | undefined> {
    const content = value.site && value.site.kind !== 'Secret' && (await value.read());
    if (!(content instanceof Buffer)) return undefined;
    const { history, versions } = this.past;
    const deleted = await getOrCreate(this.deleted, `${commit.id} ${parent.id}`, () => {
      const isGone = (file: string): boolean => this.past.at(commit).blobAt(file) === undefined;
      const reading = this.filesChangedSince(parent, commit)
        .filter(isGone)
        .map(async (file) => {
          const bytes = await versions.read(history.blobAt(file, parent) ?? '').catch(asFailure);
          return { file, bytes };
        });
      return Promise.all(reading);
    });
    for (const { file, bytes } of deleted) {
      if (!(bytes instanceof Buffer && bytes.includes(content))) continue;
      const old = await findCounterpart(value, this.past.at(parent), file).catch(
        (error: unknown) => asFailure(error) && undefined,
      );
      if (old) return old;
    }
    return undefined;
  }

  /** The files of the parent that the commit has otherwise, or not at all. */
  private filesChangedSince(parent: Commit, commit: Commit): string[] {
    const { history } = this.past;
    const isListed = commit !== history.now && parent === commit.parents[0];
    return (isListed ? history.changesIn(commit).map(({ path }) => path) : history.paths()).filter((path) => {
      const blob = history.blobAt(path, parent);
      return blob !== undefined && blob !== history.blobAt(path, commit);
    });
  }

  /** The values of the parent that are no longer in their place in the commit. Those with a site come first. */
  private findVanished(commit: Commit, parent: Commit): Promise<HeldValue[]> {
    return getOrCreate(this.vanished, `${commit.id} ${parent.id}`, async () => {
      const ofFiles = this.filesChangedSince(parent, commit).map(async (file) => {
        const read = (at: Commit): Promise<Map<string, HeldValue>> =>
          readValues(this.past.at(at), file).catch((error: unknown) => asFailure(error) && new Map());
        const olds = [...(await read(parent)).values()].filter(({ isMissing }) => !isMissing);
        const news = olds.length > 0 ? await read(commit) : undefined;
        const stays = await Promise.all(
          olds.map(async (old) => {
            const now = news?.get(old.id);
            return now !== undefined && !now.isMissing && (await isSameContent(old, now)) !== false;
          }),
        );
        return olds.filter((_, index) => !stays[index]);
      });
      return (await Promise.all(ofFiles)).flat().sort((a, b) => Number(!a.site) - Number(!b.site));
    });
  }
}
