import { dirname, resolve } from 'node:path';
import { LIMITS } from '../core/limits.js';
import { sopsValuesIn } from '../core/sops-manifests.js';
import { getOrCreate } from '../core/util/get-or-create.js';
import type { ReferenceUse, TreeCheck } from '../functions/pipeline/project-view.js';
import { findMentions } from '../manifest/mentions/text-mentions.js';
import type { Resolver } from '../resolver/resolver.js';
import { slashedRelative } from '../system/paths.js';
import { readRegularFile } from '../system/read-file.js';
import { repositoryOf } from './git/repository.js';
import { listUnmerged } from './git/unmerged.js';
import { findSopsFiles } from './sops-files.js';
import { findStrandedValues, type StrandedValue } from './stranded/stranded-values.js';
import type { ModelParts } from './survey.js';

const SITE_FILE_NAME = /\.(?:ya?ml|json|env)$/;
/** Matches in a manifest or an env file that is encrypted in place, and so is no store. */
const ENCRYPTED_IN_PLACE = /^(?:apiVersion: (?!ENC\[)|sops_mac=)/m;

/** Reports what is wrong with the input's files and their stores, and shows only in git or in other files. */
export async function checkTree(model: ModelParts, { sources, hasKeys, resolver, report }: TreeCheck): Promise<void> {
  const { workspace } = model;
  const folders = new Set(sources.filter(({ realPath }) => realPath !== undefined).map(({ folder }) => folder));
  const workTrees = new Set([...folders].flatMap((folder) => workspace.workTreeOf(folder) ?? []));
  for (const workTree of workTrees) {
    // A file in conflict may look sound and hold only one side, as when git could not start the merge driver.
    for (const path of await listUnmerged(workTree)) {
      const source = { name: slashedRelative(workspace.cwd, path), text: '' };
      const advice = 'run `kubectl secretref merge` first, and resolve by hand only what it leaves';
      report.error('conflict', `git has this file in conflict; ${advice}`, { source });
    }
  }

  const roots = new Set([...folders].map((folder) => workspace.rootOf(folder)));
  for (const { file, isCertain, message } of await findStrandedIn(roots, model, resolver, hasKeys)) {
    const source = { name: slashedRelative(workspace.cwd, file), text: '' };
    report[isCertain ? 'error' : 'warn']('conflict', `this file ${message}`, { source });
  }
}

/** The values that a move has left behind in the stores of these projects. */
export async function findStrandedIn(
  roots: Iterable<string>,
  model: ModelParts,
  resolver: Resolver,
  hasKeys: boolean,
): Promise<StrandedValue[]> {
  const found: StrandedValue[][] = [];
  for (const root of roots) {
    const workTree = model.workspace.workTreeOf(root);
    if (workTree === undefined || repositoryOf(workTree)?.gitDir === undefined) continue;
    if (await isEveryKeyPlainlyUsed(root, model)) continue;
    const survey = await model.survey({ roots: [workTree] }, resolver);
    const { uses } = survey;
    // A mergetool's backup still has the old reference. One in a comment was put there to keep the key.
    const isMeant = ({ isIncidental, isComment }: ReferenceUse): boolean => isComment || !isIncidental;
    const stores = (await findSopsFiles(model, survey, root, resolver)).stores
      .filter(({ mayBeDeployed }) => !mayBeDeployed)
      .map((store) => {
        const { outline, target } = store;
        const isUnused = (key: readonly string[]): boolean =>
          !uses.ofKey(target, key).some(isMeant) && !uses.mightReach(target, key).some(isMeant);
        return { store, keys: outline.keyPaths.filter(isUnused) };
      });
    found.push(await findStrandedValues({ workTree, stores, uses, hasKeys, resolver }));
  }
  return found.flat();
}

/**
 * A shortcut past the survey, which would more than double the time of a large check. It parses no file, and only
 * counts whether each store has as many different references as values. In any doubt the answer is no.
 */
async function isEveryKeyPlainlyUsed(root: string, model: ModelParts): Promise<boolean> {
  const valueCounts = new Map<string, number>();
  const fragmentsByStore = new Map<string, Set<string>>();
  for (const { path, realPath, leadsTo } of (await model.list(root)).entries) {
    if (leadsTo !== 'file' || path !== realPath) continue;
    const text = readIfSmall(path);
    // One ciphertext is the MAC.
    const valueCount = sopsValuesIn(text).length - 1;
    if (valueCount > 0 && !ENCRYPTED_IN_PLACE.test(text)) valueCounts.set(path, valueCount);
    if (!SITE_FILE_NAME.test(path)) continue;
    for (const { reference, pattern } of findMentions(text, false)) {
      if (!reference || pattern || reference.params.size > 0) continue;
      const store = `${reference.scheme} ${resolve(model.workspace.rootOf(dirname(path)), reference.path)}`;
      getOrCreate(fragmentsByStore, store, () => new Set()).add(JSON.stringify(reference.fragment));
    }
  }
  return [...valueCounts].every(([path, count]) => fragmentsByStore.get(`sops ${path}`)?.size === count);
}

/** A file that is too large or closed to this user is no store that a reference could read. */
function readIfSmall(path: string): string {
  try {
    return readRegularFile(path, LIMITS.documentBytes)?.toString() ?? '';
  } catch {
    return '';
  }
}
