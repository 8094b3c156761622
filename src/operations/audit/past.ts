import { basename } from 'node:path';
import type { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { Commit, History } from '../../project/git/history.js';
import { Snapshot, type Versions } from '../../project/past/snapshot.js';
import { INCIDENTAL_NAME } from '../../project/survey.js';
import { findPrivateKeys, type Lock, type SopsVersion } from '../../sops/index.js';

/** A file as a commit has it. For a commit's message there is no file. */
export interface Place {
  readonly commit: Commit;
  readonly file?: string;
}

/** A place of a private key. It stands in clear there, unless the place has a lock. */
type KeyPlace = Required<Place> & { readonly lock?: Lock };

/** A version of a file that could not be looked into. */
export interface DamagedVersion extends Required<Place> {
  readonly cause: SecretRefError;
}

/** A whole history with its files, and what has been found out about their versions. */
export class Past {
  readonly versions: Versions;
  /** Each encrypted version, with the first commit that has it at that path. */
  readonly sopsFiles: (Required<Place> & { readonly version: SopsVersion })[] = [];
  readonly sopsByBlob = new Map<string, SopsVersion>();
  /** The file name of each store that a reference has ever named. */
  readonly storeNames = new Set<string>();
  readonly damaged = new Map<string, DamagedVersion>();
  readonly privateKeys = new Map<string, KeyPlace[]>();
  private readonly snapshots = new Map<Commit, Snapshot>();
  /** For each commit, the last one up to it that added or deleted a file. */
  private readonly layouts: Commit[] = [];

  constructor(
    readonly history: History,
    workTree: Snapshot,
  ) {
    this.versions = workTree.versions;
    this.snapshots.set(history.now, workTree);
    for (const commit of history.commits) {
      const hasSameFiles = history.changesIn(commit).every(({ before, after }) => before && after);
      this.layouts.push((hasSameFiles && this.layouts[commit.parents[0]?.index ?? -1]) || commit);
    }
  }

  at(commit: Commit): Snapshot {
    return getOrCreate(this.snapshots, commit, () => {
      const layout = this.layouts[commit.index] ?? commit;
      const workspace = layout === commit ? undefined : this.at(layout).workspace;
      return new Snapshot(this.versions, (path) => this.history.blobAt(path, commit), workspace);
    });
  }

  describe({ commit, file, tag }: Place & { readonly tag?: string }): string {
    if (file === undefined) return `the message of ${tag === undefined ? shortId(commit) : `the tag ${tag}`}`;
    const name = this.versions.nameOf(file);
    return commit.id === '' ? name : `${name} at ${shortId(commit)}`;
  }

  notePrivateKeys(text: string, places: readonly KeyPlace[]): void {
    for (const key of findPrivateKeys(text)) getOrCreate(this.privateKeys, key, () => []).push(...places);
  }

  /** Notes a version that does not parse, under the commit that brought it. A manual may quote half a manifest. */
  noteDamage(file: string, seenAt: Commit, cause: SecretRefError): void {
    if (INCIDENTAL_NAME.test(basename(file)) || this.versions.isExcluded(file)) return;
    const commit = seenAt === this.history.now ? seenAt : (this.history.lastChange(file, seenAt)?.commit ?? seenAt);
    this.damaged.set(`${commit.id} ${file}`, { file, commit, cause });
  }
}

export function shortId({ id }: Commit): string {
  return id.slice(0, 7);
}
