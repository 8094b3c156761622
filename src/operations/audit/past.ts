import { basename } from 'node:path';
import type { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { Commit, History } from '../../project/git/history.js';
import { Snapshot, type Versions } from '../../project/past/snapshot.js';
import { INCIDENTAL_NAME } from '../../project/survey.js';
import type { SopsVersion } from '../../sops/index.js';

/** A file as a commit has it. For a commit's message there is no file. */
export interface Place {
  readonly commit: Commit;
  readonly file?: string;
}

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

  /** Notes a version that does not parse, under the commit that brought it. A manual may quote half a manifest. */
  noteDamage(file: string, seenAt: Commit, cause: SecretRefError): void {
    if (INCIDENTAL_NAME.test(basename(file)) || this.versions.isExcluded(file)) return;
    const commit = seenAt === this.history.now ? seenAt : (this.history.lastChange(file, seenAt)?.commit ?? seenAt);
    this.damaged.set(`${commit.id} ${file}`, { file, commit, cause });
  }
}
