import { resolve } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { sopsValuesIn } from '../../core/sops-manifests.js';
import { isSameValue, keyPathsOf, type Value, valueAt } from '../../core/value.js';
import type { SopsContext } from '../context.js';
import { sopsMapToValue } from '../document/values.js';
import { masterKeyId } from '../keys/master-key.js';
import { withFileNameInErrors } from '../open.js';
import { nameDocuments, type SopsMergeRequest } from './merge-file.js';
import { keysOf } from './merge-keys.js';
import { type MergeSide, mapVersions, type ThreeWay } from './merge-maps.js';
import { type FileVersion, openVersions } from './open-versions.js';

/** The values and the recipients of one version, each under a name that is the same in every version. */
type Contents = ReadonlyMap<string, Value | undefined>;

const ADVICE = 'move it aside, run `kubectl secretref merge` again, and then repeat what you changed in it';
const SIDES: readonly MergeSide[] = ['ours', 'theirs'];

/**
 * Tells which side of a merge a file in the work tree was made from, so that the file can take that side's place.
 * A wrong answer would drop that side's changes, so it throws if neither side is safe.
 */
export async function findOriginOfEdit(
  { path, contents }: Pick<SopsMergeRequest, 'path' | 'contents'>,
  edited: Buffer,
  context: SopsContext,
): Promise<MergeSide> {
  return withFileNameInErrors(path, async () => {
    const access = { context, file: resolve(context.cwd, path) };
    const versions = await openVersions(path, contents, access);
    const { ours: editedVersion } = await openVersions(path, { ...contents, ours: edited }, access).catch(
      (error: unknown) => {
        if (!(error instanceof SecretRefError) || error.code !== 'invalid-input') throw error;
        throw new SecretRefError('conflict', `the file in the work tree was edited, and does not open; ${ADVICE}`);
      },
    );
    if (!contents.theirs) return 'ours';
    if (!contents.ours) return 'theirs';
    return (
      findOriginByCiphertext(edited, contents.ours, contents.theirs) ??
      findOriginByContents(contentsOf(editedVersion), mapVersions(versions, contentsOf))
    );
  });
}

/** Every encryption gives new ciphertext, so a file can have one side's own only by descending from that side. */
function findOriginByCiphertext(edited: Buffer, ours: Buffer, theirs: Buffer): MergeSide | undefined {
  const inOurs = new Set(sopsValuesIn(ours.toString()));
  const inTheirs = new Set(sopsValuesIn(theirs.toString()));
  const inOneSide = sopsValuesIn(edited.toString()).filter((text) => inOurs.has(text) !== inTheirs.has(text));
  const hasOurs = inOneSide.some((text) => inOurs.has(text));
  const hasTheirs = inOneSide.some((text) => inTheirs.has(text));
  if (hasOurs === hasTheirs) return undefined;
  return hasOurs ? 'ours' : 'theirs';
}

/** Takes the most similar of the sides whose changes the edited file does not undo. */
function findOriginByContents(edited: Contents, versions: ThreeWay<Contents>): MergeSide {
  const changedInEdit = findDifferences(edited, versions.base);
  const keepsChangesOf = (side: MergeSide): boolean =>
    [...findDifferences(versions[side], versions.base)].every((name) => changedInEdit.has(name));
  const distanceTo = (side: MergeSide): number => findDifferences(edited, versions[side]).size;
  const [origin] = SIDES.filter(keepsChangesOf).sort((a, b) => distanceTo(a) - distanceTo(b));
  if (origin) return origin;
  throw new SecretRefError('conflict', `the file in the work tree lacks changes of both sides; ${ADVICE}`);
}

function findDifferences(a: Contents, b: Contents): Set<string> {
  return new Set([...a.keys(), ...b.keys()].filter((name) => !isSameValue(a.get(name), b.get(name))));
}

function contentsOf(version: FileVersion | undefined): Contents {
  if (!version) return new Map();
  const values = sopsMapToValue(nameDocuments(version.documents));
  return new Map([
    ...keyPathsOf(values).map((path) => [JSON.stringify(path), valueAt(values, path)] as const),
    ...keysOf(version).map((key) => [masterKeyId(key), 'is a recipient'] as const),
  ]);
}
