import { basename, dirname } from 'node:path';
import { SecretRefError } from '../core/errors.js';
import { usualStoreOf } from '../core/side-store.js';
import { containsSopsCiphertext } from '../core/sops-ciphertext.js';
import { sopsValuesIn } from '../core/sops-manifests.js';
import { getOrCreate } from '../core/util/get-or-create.js';
import type { ExactUse, ReferenceUse, TreeCheck } from '../functions/pipeline/project-view.js';
import { describeRename, formatUse, usesInSiblingStores } from '../functions/pipeline/project-view.js';
import type { Resolver } from '../resolver/resolver.js';
import { slashedRelative } from '../system/paths.js';
import { repositoryOf } from './git/repository.js';
import { listUnmerged } from './git/unmerged.js';
import { readIfSmall } from './read-if-small.js';
import { placesBeside } from './renamed-stores.js';
import { findEncryptedUses, findEncryptedValuesFiles, findSopsFiles } from './sops-files.js';
import { findStrandedValues, type StrandedValue } from './stranded/stranded-values.js';
import type { ModelParts } from './survey.js';

/** Matches in a manifest or an env file that is encrypted in place, and so is no store. */
const ENCRYPTED_IN_PLACE = /^(?:apiVersion: (?!ENC\[)|sops_mac=)/m;

/** Reports what is wrong with the input's files and their stores, and shows only in git or in other files. */
export async function checkTree(model: ModelParts, request: TreeCheck): Promise<void> {
  const { sources, hasKeys, resolver, report } = request;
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

  await reportRenamedStores(model, request);
  await reportWiderStores(request);
  for (const tree of new Set([...folders].flatMap((folder) => model.treeOf(folder) ?? [])))
    await reportReplacedValues(tree, model, request);

  const roots: string[] = [];
  for (const root of new Set([...folders].map((folder) => workspace.rootOf(folder)))) {
    if (workspace.workTreeOf(root) !== undefined && !(await readsEveryStoredValue(request, root, model)))
      roots.push(root);
  }
  for (const root of roots) await checkUnusedStores(root, model, request);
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
 * `set --write-only` points every reference that it sees at a side store. One that another branch has added, or that
 * ciphertext hid, still reads the old value. Only `hasKeys` shows the hidden ones.
 */
async function reportReplacedValues(tree: string, model: ModelParts, request: TreeCheck): Promise<void> {
  const { sources, fileUses, hasKeys, resolver, report } = request;
  const isSideStore = (path: string): boolean => usualStoreOf(path) !== path;
  const sideStores = (await model.list(tree)).entries.filter(({ path }) => isSideStore(path));
  if (sideStores.length === 0) return;
  const readStores = new Set(fileUses.map(({ target }) => usualStoreOf(target.entry.path)));
  if (!sideStores.some(({ path }) => readStores.has(usualStoreOf(path)))) return;

  const survey = await model.survey({ roots: [tree] }, resolver);
  const encrypted = hasKeys ? await findEncryptedValuesFiles(model, survey, resolver) : [];
  const indexes = [survey.uses, (await findEncryptedUses(encrypted, resolver)).uses];
  const input = new Set(sources.map(({ realPath }) => realPath));
  const told = new Set<ExactUse>();
  for (const use of survey.uses.entries().flat()) {
    const { target } = use;
    if (use.isIncidental || target.reach !== 'file' || !isSideStore(target.entry.path)) continue;
    const key = target.fragment ?? [];
    for (const other of indexes.flatMap((uses) => usesInSiblingStores(uses, target, key).flat())) {
      if (told.has(other) || told.has(use) || ![use, other].some(({ source }) => input.has(source.realPath))) continue;
      told.add(other);
      const message = isSideStore(other.target.entry.path)
        ? `${formatUse(use)} reads ${key.join('/')} from another store of \`set --write-only\`, so one has an old value; name the store that git got last in both`
        : `this reads the old value of ${key.join('/')}, which \`set --write-only\` has replaced; read that key from ${basename(target.entry.path)}, as ${formatUse(use)} does`;
      report.error('conflict', message, { source: other.source, offset: other.offset });
    }
  }
}

/** A rule for `prod/.*\.yaml$` does not match `prod/db.enc`, which then falls to a rule for more readers. */
async function reportWiderStores({ sources, fileUses, resolver, report }: TreeCheck): Promise<void> {
  const sourcesByPath = new Map(sources.map((source) => [source.realPath, source]));
  // A store elsewhere may be shared on purpose.
  const beside = fileUses.filter(
    ({ file, target }) => target.store.writer && dirname(target.entry.path) === dirname(file),
  );
  for (const { file, store } of distinctRoutes(beside)) {
    await resolver.sops.requireNoNewReaders({ from: [file], to: store }).catch((error: unknown) => {
      // A config that cannot be read has been reported with the store.
      if (error instanceof SecretRefError && error.code === 'refused')
        report.addCaught(error, { source: sourcesByPath.get(file) });
    });
  }
}

/** Each pair of a file and a store that it reads, once. */
function distinctRoutes(fileUses: TreeCheck['fileUses']): { readonly file: string; readonly store: string }[] {
  const routes = fileUses.map(({ file, target }) => ({ file, store: target.entry.path }));
  return [...new Map(routes.map((route) => [`${route.file}\0${route.store}`, route])).values()];
}

/** A store that nothing refers to, such as a copy, still opens for whoever it lists. */
async function checkUnusedStores(root: string, model: ModelParts, { resolver, report }: TreeCheck): Promise<void> {
  const survey = await model.survey({ roots: [model.treeOf(root) ?? root] }, resolver);
  for (const { file, target } of (await findSopsFiles(model, survey, root, resolver)).stores) {
    const isExcluded = model.projectAt(root).isExcluded(slashedRelative(root, file.path));
    if (isExcluded || survey.uses.ofEntry(target).some(({ isIncidental }) => !isIncidental)) continue;
    for (const { code, message } of await resolver.sops.examineRecipients(file.path, file.source.text)) {
      report.error(code, message, { source: file.source });
    }
  }
}

/** A reference that still resolves after such a rename gives another environment's value. */
async function reportRenamedStores(
  model: ModelParts,
  { sources, fileUses, resolver, report }: TreeCheck,
): Promise<void> {
  const { workspace } = model;

  const suspects = distinctRoutes(fileUses).filter(({ file, store }) =>
    placesBeside(file, store).some((place) => workspace.exists(place)),
  );
  const namesByPath = new Map(sources.map(({ realPath, name }) => [realPath, name]));
  for (const tree of new Set(suspects.flatMap(({ file }) => model.treeOf(dirname(file)) ?? []))) {
    const { uses } = await model.survey({ roots: [tree] }, resolver);
    for (const [{ source, offset }, path] of uses.renamed) {
      const name = namesByPath.get(source.realPath);
      const message = describeRename(slashedRelative(workspace.cwd, path));
      if (name !== undefined) report.error('not-found', message, { source: { ...source, name }, offset });
    }
  }
}

/**
 * Whether the input alone reads as many keys of each store as that has values, so that none is unused. This spares a
 * sound project the survey, which would more than double the time of its check. In any doubt the answer is no.
 */
async function readsEveryStoredValue(
  { sources, fileUses }: TreeCheck,
  root: string,
  model: ModelParts,
): Promise<boolean> {
  const keysByStore = new Map<string, Set<string>>();
  for (const { target } of fileUses) {
    getOrCreate(keysByStore, target.entry.path, () => new Set()).add(JSON.stringify(target.fragment));
  }
  const textsByPath = new Map(sources.map(({ realPath, text }) => [realPath, text]));
  return (await model.list(root)).entries.every(({ path, realPath, leadsTo }) => {
    if (leadsTo !== 'file' || path !== realPath) return true;
    const text = textsByPath.get(path) ?? readIfSmall(path)?.toString() ?? '';
    // One ciphertext is the MAC.
    const valueCount = containsSopsCiphertext(text) ? sopsValuesIn(text).length - 1 : 0;
    return valueCount <= 0 || ENCRYPTED_IN_PLACE.test(text) || keysByStore.get(path)?.size === valueCount;
  });
}
