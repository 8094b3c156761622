import { basename } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { PROJECT_FILE } from '../../core/project.js';
import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { isSameValue, valueAt } from '../../core/value.js';
import { formatUse } from '../../functions/pipeline/project-view.js';
import { isShallow } from '../../project/git/history.js';
import { findEncryptedUses, findSopsFiles, type SopsStore } from '../../project/sops-files.js';
import { findStrandedValues, type StrandedValue } from '../../project/stranded/stranded-values.js';
import type { SurveyedFile } from '../../project/survey.js';
import { requireAllSearched, type UseIndex } from '../../project/uses.js';
import { outlineSopsFile } from '../../sops/index.js';
import { isWithin, slashedRelative, withSlashes } from '../../system/paths.js';
import type { OperationServices } from '../services.js';
import { readCommittedFiles } from './committed-files.js';

/** These name a store to say how it is kept, and not to read it. */
const SETTINGS_FILES = new Set([PROJECT_FILE, '.sops.yaml', '.gitattributes', '.gitignore', 'CODEOWNERS']);
const PATH_BEFORE_NAME = /[^\s"'=:,()[\]<>]*$/;
const LONGEST_PATH = 500;

/** The search goes by this many last letters of a name, which most stores have in common. */
const ENDING_LENGTH = 4;

type KeyPath = readonly string[];

export interface PruningScope {
  readonly root: string;
  readonly workTree: string;
  /** The real paths that were named. With none, every store of the root is meant. */
  readonly places: readonly string[];
}

export interface StorePruning {
  readonly store: SopsStore;
  readonly keys: readonly KeyPath[];
  readonly deletesFile: boolean;
}

/** Works out what may be removed, and says why any other key without an exact reference stays. It changes nothing. */
export async function planPruning(scope: PruningScope, services: OperationServices): Promise<StorePruning[]> {
  const { resolver, report, model } = services;
  // A file beside the project may refer to its stores too.
  const survey = await model.survey({ roots: [scope.workTree], isThorough: true }, resolver);
  requireAllSearched(survey.uses);
  const { stores, unreadable } = await findSopsFiles(model, survey, scope.root, resolver);
  const isNamed = ({ file }: { readonly file: SurveyedFile }): boolean =>
    scope.places.length === 0 || scope.places.some((place) => isWithin(place, file.path));
  const problems = unreadable.filter(isNamed).map(({ file, problem }) => `${file.source.name}: ${problem}`);
  if (problems.length > 0) throw new SecretRefError('invalid-input', problems.join('\n'));

  const candidates = stores
    .filter(isNamed)
    .filter((store) => store.outline.keyPaths.length === 0 || unreferencedKeys(store, [survey.uses]).length > 0);
  if (candidates.length === 0) return [];
  const mereStores = stores.filter(({ outline, mayBeDeployed }) => outline.isWrittenAsStore && !mayBeDeployed);
  const unsearched = new Set(mereStores.map(({ file }) => file));
  const searched = survey.files.filter((file) => !unsearched.has(file));
  const { uses: hidden, unopened } = await findEncryptedUses(searched, resolver);
  if (unopened.length > 0) {
    const names = formatNames(unopened.map(({ source }) => source.name));
    report.warn('denied', `not searched for references, since they do not open: ${names}`);
  }
  const indexes = [survey.uses, hidden];
  const paths = candidates.map(({ file }) => file.path);
  const namingFiles = findFilesNaming(paths, survey.files);
  const committedFiles = await readCommittedFiles(scope.workTree, paths);
  if (await isShallow(scope.workTree)) {
    const cause =
      'this is a shallow clone, and only history shows whether an unused value is newer than the one in use';
    throw new SecretRefError('refused', `${cause}; run \`git fetch --unshallow\``);
  }
  const unused = candidates.map((store) => ({ store, keys: unreferencedKeys(store, indexes) }));
  const search = { workTree: scope.workTree, stores: unused, uses: survey.uses, hasKeys: true, resolver };
  const stranded = new Map<string, StrandedValue[]>();
  for (const value of await findStrandedValues(search)) getOrCreate(stranded, value.store, () => []).push(value);

  return candidates.flatMap((store) => {
    const keep = (keys: readonly KeyPath[], reason: string): void => {
      if (keys.length > 0) report.info(`kept ${describeKeys(keys)}, since ${reason}`, { source: store.file.source });
    };
    return (
      planStore(store, {
        reader: namingFiles.get(store.file.path),
        indexes,
        committed: committedFiles.get(store.file.path),
        stranded: stranded.get(store.file.path) ?? [],
        keep,
      }) ?? []
    );
  });
}

interface StoreEvidence {
  /** A file that names the store by its path. */
  readonly reader: SurveyedFile | undefined;
  readonly indexes: readonly UseIndex[];
  /** The file as HEAD has it. */
  readonly committed: Buffer | undefined;
  readonly stranded: readonly StrandedValue[];
  keep(keys: readonly KeyPath[], reason: string): void;
}

function planStore(store: SopsStore, evidence: StoreEvidence): StorePruning | undefined {
  const { file, target, outline } = store;
  const { reader, indexes, committed, stranded, keep } = evidence;
  const unreferenced = unreferencedKeys(store, indexes);

  if (reader) return void keep(unreferenced, `${reader.source.name} names this file, and may read any key`);
  if (outline.format !== 'yaml' && outline.format !== 'json') {
    return void keep(unreferenced, 'only a YAML or JSON store can be written; use `sops edit`');
  }

  if (store.mayBeDeployed) {
    const advice = `if it is only a store, name it under destinations in ${PROJECT_FILE}`;
    return void keep(unreferenced, `another tool may deploy this file as it is; ${advice}`);
  }

  for (const { key, file, message } of stranded) keep([key], `${slashedRelative(process.cwd(), file)} ${message}`);
  const strandedKeys = new Set(stranded.map(({ key }) => key));
  const unused = unreferenced.filter((key) => {
    if (strandedKeys.has(key)) return false;
    const [use] = indexes.flatMap((index) => index.mightReach(target, key));
    if (use) keep([key], `the reference in ${formatUse(use)} might reach it`);
    return use === undefined;
  });
  const atHead = committed && outlineSopsFile(file.path, committed);
  // The ciphertext of a value stays the same until the value or the data key changes.
  const isCommitted = (key: KeyPath): boolean =>
    atHead?.state === 'encrypted' && isSameValue(valueAt(atHead.document, key), valueAt(outline.document, key));
  const uncommitted = unused.filter((key) => !isCommitted(key));
  keep(uncommitted, 'git could not bring it back; commit the store first');

  const keys = unused.filter(isCommitted);
  const isEmptied = keys.length === outline.keyPaths.length && !outline.hasMoreDocuments;
  const isReferredTo = indexes.some((index) => index.ofEntry(target).length > 0);
  const deletesFile = isEmptied && !isReferredTo && committed !== undefined;
  return keys.length > 0 || deletesFile ? { store, keys, deletesFile } : undefined;
}

function unreferencedKeys({ target, outline }: SopsStore, indexes: readonly UseIndex[]): KeyPath[] {
  return outline.keyPaths.filter((key) => indexes.every((index) => index.ofKey(target, key).length === 0));
}

function describeKeys(keys: readonly KeyPath[]): string {
  return formatNames(keys.map((key) => key.join('/')));
}

/**
 * For each store, a file that names it by its path and not in a reference, as a script that runs `sops decrypt` or a
 * helmfile's `secrets` does. Such a file may read any key. The time does not grow with the number of stores.
 */
function findFilesNaming(stores: readonly string[], files: readonly SurveyedFile[]): Map<string, SurveyedFile> {
  const storesByTail = new Map<string, string[]>();
  const lengthsByEnding = new Map<string, Set<number>>();
  for (const store of stores) {
    const steps = withSlashes(store).split('/');
    for (const index of steps.keys()) getOrCreate(storesByTail, steps.slice(index).join('/'), () => []).push(store);
    const name = basename(store);
    getOrCreate(lengthsByEnding, name.slice(-ENDING_LENGTH), () => new Set()).add(name.length);
  }

  const readers = new Map<string, SurveyedFile>();
  for (const file of files.filter(({ path, isIncidental }) => !isIncidental && !SETTINGS_FILES.has(basename(path)))) {
    for (const tail of findWrittenPaths(file.source.text, lengthsByEnding)) {
      const named = storesByTail.get(tail) ?? [];
      for (const store of named) if (store !== file.path && !readers.has(store)) readers.set(store, file);
      if (!named.includes(file.path)) storesByTail.delete(tail);
    }
  }
  return readers;
}

/** The paths in a text whose last part has such an ending and length, as far back as they are known. */
function* findWrittenPaths(text: string, lengthsByEnding: ReadonlyMap<string, ReadonlySet<number>>): Generator<string> {
  for (const [ending, lengths] of lengthsByEnding) {
    for (let found = text.indexOf(ending); found !== -1; found = text.indexOf(ending, found + 1)) {
      const end = found + ending.length;
      const before = text.slice(Math.max(0, end - LONGEST_PATH), end);
      const line = before.slice(before.lastIndexOf('\n') + 1);
      const isPartOfName = /[\w.-]/.test(text[end] ?? '');
      const isInReference = /sops(?::\/\/|%3A%2F%2F)\S*$/i.test(line.replace(/\{\{[^{}]*\}\}/g, ''));
      if (isPartOfName || isInReference || /(?:^|\s)#/.test(line)) continue;
      for (const length of lengths) {
        // What precedes a `..` or a variable says nothing about the folder.
        const folders = (PATH_BEFORE_NAME.exec(line.slice(0, -length))?.[0] ?? '').replace(
          /^.*(?:\.\/|\$\w+|[}*])/,
          '',
        );
        yield folders.replace(/^\/+/, '') + line.slice(-length);
      }
    }
  }
}
