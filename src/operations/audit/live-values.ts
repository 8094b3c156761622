import { SecretRefError } from '../../core/errors.js';
import { mapWithProgress, withProgress } from '../../core/progress.js';
import type { Site } from '../../project/past/sites.js';
import type { Snapshot } from '../../project/past/snapshot.js';
import { asFailure } from '../../project/past/snapshot.js';
import type { HeldValue } from '../../project/past/values.js';
import { holderId, readValues } from '../../project/past/values.js';
import type { Lock } from '../../sops/index.js';
import { letChildrenGoOn } from '../../system/run-program.js';
import type { Place } from './past.js';
import type { Trail } from './trail.js';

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
  inClear?: Place & { readonly tag?: string };
  /** Each lock that opens it in some version. */
  readonly openings: (Opening & {
    /** The file that has the value, which is another if the two share a data key. */ readonly valueFile: string;
  })[];
}

export interface Opening extends Required<Place> {
  readonly lock: Lock;
}

export interface UnreadValue {
  readonly held: HeldValue;
  readonly cause: SecretRefError;
}

export interface LiveValues {
  readonly values: readonly LiveValue[];
  /** The wanted values that this user cannot read. */
  readonly unread: readonly UnreadValue[];
  /** The wanted files that do not parse. */
  readonly damaged: ReadonlyMap<string, SecretRefError>;
}

/**
 * Decrypts or fetches the values of the work tree. A store's key counts by itself only where no site reads it. Of an
 * excluded file, only what this user can open with SOPS counts.
 */
export async function readLiveValues(
  files: readonly string[],
  workTree: Snapshot,
  isWanted: (file: string) => boolean,
): Promise<LiveValues> {
  const damaged = new Map<string, SecretRefError>();
  const isExcluded = ({ file }: HeldValue): boolean => workTree.versions.isExcluded(file);
  const all: HeldValue[] = [];
  for (const file of withProgress('reading files', files)) {
    try {
      for (const held of (await readValues(workTree, file)).values())
        if (held.holder || !isExcluded(held)) all.push(held);
    } catch (error) {
      const cause = asFailure(error);
      if (isWanted(file) && cause.code !== 'too-large') damaged.set(file, cause);
    }
    // git lists the history meanwhile.
    await letChildrenGoOn();
  }
  const used = new Set(all.flatMap(({ site, holder }) => (site && holder ? holderId(holder) : [])));
  const live = all.filter(({ site, holder, file }) =>
    site
      ? site.written.form !== 'frame' && !isOnlyName(site) && (holder || isWanted(file))
      : holder && !used.has(holderId(holder)),
  );
  const contents = await mapWithProgress('reading values', live, (held) => held.read());

  const values: LiveValue[] = [];
  const unread: UnreadValue[] = [];
  for (const [index, held] of live.entries()) {
    const [content, wanted] = [
      contents[index],
      isWanted(held.file) || (held.holder !== undefined && isWanted(held.holder.file)),
    ];
    if (content instanceof SecretRefError && wanted && !held.site?.isPublic && !isExcluded(held))
      unread.push({ held, cause: content });
    if (content instanceof Buffer && content.length > 0)
      values.push({ held, key: tellingKeyOf(held), content, isWanted: wanted, openings: [] });
  }
  return { values, unread, damaged };
}

/** The name that says whether the value is secret. For `env[0].value` that may be the stored key, `env.TOKEN.value`. */
function tellingKeyOf({ key, site, holder }: HeldValue): string {
  const stored = site?.written.form === 'reference' ? site.written.reference.fragment : holder?.field.path;
  const own = site ? (site.part ?? key) : (stored?.at(-1) ?? '');
  return /\[\d+\]\.value$/.test(own) ? (stored?.at(-1) ?? own).replace(/(?<=.)\.value$/, '') : own;
}

/** sops may have encrypted a whole file, but to change what names a resource or a list's item would only break it. */
function isOnlyName({ key, kind, written }: Site): boolean {
  return (
    written.form === 'encrypted' &&
    kind !== 'Secret' &&
    /\]\.name$|^(?:apiVersion|kind|metadata\.name(?:space)?)$/.test(key)
  );
}
