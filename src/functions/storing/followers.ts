import { dirname, sep } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import { countSharedSteps } from '../../core/util/count-shared-steps.js';
import { formatNames } from '../../core/util/format-names.js';
import type { Resource } from '../../manifest/resource.js';
import type { SecretEntry } from '../../manifest/secret.js';
import type { Span } from '../../manifest/source.js';
import { formatReference } from '../../reference/format.js';
import type { Reference } from '../../reference/reference.js';
import type { OpenStores } from '../../resolver/open-stores.js';
import { COMMON_PARAM_NAMES } from '../../resolver/params.js';
import type { Store } from '../../stores/store.js';
import { lineNumberAt } from '../../yaml/syntax-error.js';
import { respellFor } from '../pipeline/helmfiles.js';
import type { ExactUse } from '../pipeline/project-view.js';
import { formatUse } from '../pipeline/project-view.js';
import type { StageContext } from '../pipeline/stage.js';
import { embeddedValueOf } from '../secrets/secret-values.js';
import type { OtherUser } from './other-users.js';

/** A use that is to get another reference, in a file that need not be among the input. */
export interface Relink {
  readonly use: ExactUse;
  readonly reference: Reference;
}

/** Where a reference stands, seen from a site that is about to leave its stored key. */
export interface Place {
  /** Its file and line, such as `dev/db.yaml:7`. */
  readonly label: string;
  readonly file: string | undefined;
  readonly isInSameDocument: boolean;
}

/** What `--follow` names for a reference that is to keep reading the key that it reads now. */
const NOBODY = 'none';

/**
 * The uses that have to go along when a site leaves its stored key, such as a URL with its password. It throws for one
 * that cannot go, and for one of which neither nearness nor `follow` tells whose it is.
 */
export function chooseFollowers(
  context: StageContext,
  { resource, entry }: { readonly resource: Resource; readonly entry: SecretEntry },
  others: readonly OtherUser[],
  follow: readonly string[] = [],
): ExactUse[] {
  const own = { ...placeOf(context, resource, entry), isInSameDocument: true };
  const rootOf = (path = ''): string => context.resolver.stores.workspace.rootOf(dirname(path));
  const keys = [own, ...others.filter(({ follows }) => !follows)];
  const following = others.filter(
    (user) => user.follows && chooseOwner(user, keys, (key) => key === own, follow) === own,
  );
  // In another project the new reference would mean another file.
  const foreign = following.find(
    ({ file, isInSameDocument }) => !isInSameDocument && rootOf(file) !== rootOf(own.file),
  );
  if (foreign) {
    throw new SecretRefError(
      'conflict',
      `${foreign.label} lies in another project, and would keep the old value; pass --follow ${foreign.label}=${NOBODY}, and give it the new reference afterwards`,
    );
  }
  const chosen = following.map(({ use }) => use);
  const stuck = chosen.filter((use) => !canBeRelinked(use) || use.reference.wildcard);
  if (stuck.length > 0) {
    throw new SecretRefError(
      'conflict',
      `${formatNames(stuck.map(formatUse))} would keep the old value; write the reference there for this one key, unencoded and on a line of its own`,
    );
  }
  return chosen;
}

/**
 * Of the keys that have shared a value and now part, the one that a reference belongs to: the one that an item of
 * `follow` names for it, as `PLACE=PLACE`, or else the nearest. A guess could deploy another Secret's password, so a tie throws.
 */
export function chooseOwner<Key extends Place>(
  user: Place,
  keys: readonly Key[],
  isLeaving: (key: Key) => boolean,
  follow: readonly string[] = [],
): Key | undefined {
  const namesOf = ({ label }: Place): string[] => [label, label.replace(/:\d+$/, '')];
  const isTold = (owner: string): boolean => namesOf(user).some((name) => follow.includes(`${name}=${owner}`));
  if (isTold(NOBODY)) return undefined;
  const named = keys.filter((key) => namesOf(key).some(isTold));
  const nearness = ({ file, isInSameDocument }: Place): number =>
    isInSameDocument && user.isInSameDocument
      ? Number.POSITIVE_INFINITY
      : countSharedSteps(file?.split(sep) ?? [], user.file?.split(sep) ?? []);
  const candidates = named.length > 0 ? named : keys;
  const most = Math.max(...candidates.map(nearness));
  const nearest = candidates.filter((key) => nearness(key) === most);
  if (nearest.length < 2 || !nearest.some(isLeaving)) return nearest[0];
  const labels = formatNames(nearest.map(({ label }) => label).sort());
  throw new SecretRefError(
    'conflict',
    `${user.label} reads a value that is about to part, and lies equally near ${labels}; name the one that it belongs to, as in --follow ${user.label}=FILE:LINE`,
  );
}

/** The place of a reference in the real file, also where the resource only stands in for values of that file. */
export function placeOf(
  context: StageContext,
  resource: Resource,
  { key, pair }: { readonly key: string; readonly pair: { readonly value: Span } },
  written = 'ref+',
): Omit<Place, 'isInSameDocument'> {
  const embedded = context.embeddedSecretOf(resource);
  const { name, text, realPath } = embedded?.host ?? resource.source;
  const { start, end } = embeddedValueOf(embedded, { entry: { key } })?.span ?? pair.value;
  const offset = start + Math.max(0, text.slice(start, end).indexOf(written));
  return { label: `${name}:${lineNumberAt(text, offset)}`, file: realPath };
}

/** Points a follower at the site's new place. It keeps its own encoding and fallback, and stays unpinned if it was. */
export function relinkTo(use: ExactUse, written: Reference, store: Store, stores: OpenStores): Relink {
  const placed = respellFor(stores, written, store, use);
  const isOwn = ([name]: readonly [string, string]): boolean => COMMON_PARAM_NAMES.includes(name);
  const ofPlace = [...placed.params].filter((param) => !isOwn(param) || param[0] === 'decode');
  const reference = { ...placed, params: new Map([...ofPlace, ...[...use.reference.params].filter(isOwn)]) };
  const followsNewest = use.pin === undefined && use.target.store.versions !== undefined;
  return { use, reference: (followsNewest && store.versions?.at(reference, undefined)) || reference };
}

/** Whether the reference stands on its line as we would spell it, so that it can be replaced without parsing the file. */
export function canBeRelinked(use: ExactUse): boolean {
  const { realPath, text } = use.source;
  return realPath !== undefined && !containsSopsCiphertext(text) && patternOf(use).test(lineOf(use));
}

/** Makes the changes in a file's text, of which other lines may have changed since the uses were found. */
export function applyRelinks(text: string, relinks: readonly Relink[]): string {
  const oldLines = text.split('\n');
  const lines = [...oldLines];
  for (const { use, reference } of relinks) {
    const line = lineOf(use);
    const placesOf = (all: readonly string[]): number[] => all.flatMap((each, index) => (each === line ? [index] : []));
    const index = placesOf(oldLines)[placesOf(use.source.text.split('\n')).indexOf(use.line - 1)];
    if (index === undefined) {
      throw new SecretRefError(
        'conflict',
        `${formatUse(use)} would keep the old value; give it a line of its own, and run again`,
      );
    }
    lines[index] = (lines[index] ?? '').replace(patternOf(use), () => `ref+${formatReference(reference)}`);
  }
  return lines.join('\n');
}

function lineOf({ source, line }: ExactUse): string {
  return source.text.split('\n', line)[line - 1] ?? '';
}

/** Matches the reference where no longer key or path goes on from it. */
function patternOf({ reference }: ExactUse): RegExp {
  const spelling = `ref+${formatReference(reference)}`.replace(/[^\w]/g, '\\$&');
  return new RegExp(`${spelling}(?![\\w%/~?&#-]|\\.\\w)`, 'g');
}
