import type { Commit } from '../git/history.js';
import type { PastFiles } from './past-files.js';

/**
 * Follows one value of one file through history, without a key. Each value that it took gets a generation, and a
 * later one has a higher number. Other ciphertext is another value if the data key stayed, or if the length changed.
 * Under a new data key it counts as the same value, since `keys add` rewrites every one.
 */
export class ValueTrace {
  private readonly generations = new Map<string, number>();
  /** The commits that gave it a new data key although the readers stayed, which may hide a new value. */
  readonly doubtfulCommits: Commit[] = [];
  /** The generations that came with a new data key and an earlier value's length, as a restored file has after `keys sync`. */
  private readonly maybeRestored = new Set<number>();

  constructor(
    private readonly files: PastFiles,
    readonly path: string,
    /** Gives the value's ciphertext, or its pin, in a version of the file. */
    private readonly textIn: (blob: string | undefined) => string | undefined,
  ) {
    const changes = files.history.changesOf(path);
    const first = textIn(changes[0]?.before);
    if (first !== undefined) this.generations.set(first, 0);
    for (const { commit, after } of changes) {
      const text = textIn(after);
      if (after === undefined || text === undefined || this.generations.has(text)) continue;
      this.generations.set(text, this.inheritedGeneration(commit, after, text) ?? this.generations.size);
    }
  }

  /** Whether the value was ever written a second time, if only under a new data key. */
  get wasRewritten(): boolean {
    return this.generations.size > 1;
  }

  textAt(commit: Commit): string | undefined {
    return this.textIn(this.files.history.blobAt(this.path, commit));
  }

  generationAt(commit: Commit): number | undefined {
    return this.generations.get(this.textAt(commit) ?? '');
  }

  mayBeRestoredAt(commit: Commit): boolean {
    return this.maybeRestored.has(this.generationAt(commit) ?? -1);
  }

  /** The commits that replaced the value. A merge that took it from one side did not. */
  replacements(): Commit[] {
    const commits = this.files.history.changesOf(this.path).map(({ commit }) => commit);
    return commits.filter((commit) => {
      const own = this.generationAt(commit);
      const earlier = commit.parents.flatMap((parent) => this.generationAt(parent) ?? []);
      return own !== undefined && earlier.length > 0 && !earlier.includes(own);
    });
  }

  /** A merge under a new data key takes the newer of its sides' values. */
  private inheritedGeneration(commit: Commit, blob: string, text: string): number | undefined {
    const { files, path } = this;
    const own = files.signsIn(path, blob);
    const inherited: number[] = [];
    for (const parent of commit.parents) {
      const [parentBlob, generation] = [files.history.blobAt(path, parent), this.generationAt(parent)];
      if (!own?.wrappedKeys.length || parentBlob === undefined || generation === undefined) continue;
      const signs = files.signsIn(path, parentBlob);
      if (signs?.wrappedKeys.some((wrapped) => own.wrappedKeys.includes(wrapped))) return undefined;
      if (shapeOf(this.textAt(parent) ?? '') !== shapeOf(text)) continue;
      inherited.push(generation);
      if (commit.parents.length === 1 && signs?.readers === own.readers) this.doubtfulCommits.push(commit);
    }
    if (inherited.length > 0) return Math.max(...inherited);
    const isFamiliar = [...this.generations.keys()].some((earlier) => shapeOf(earlier) === shapeOf(text));
    if (own?.wrappedKeys.length && isFamiliar) this.maybeRestored.add(this.generations.size);
    return undefined;
  }
}

/** Ciphertext is as long as its value, and names its type. */
function shapeOf(ciphertext: string): string {
  return ciphertext.replace(/data:([^,]*),iv:[^,]*,tag:[^,]*/g, (_, data) => String(Buffer.byteLength(data, 'base64')));
}
