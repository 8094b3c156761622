import { SecretRefError } from '../../core/errors.js';
import { PROJECT_FILE } from '../../core/project.js';
import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { isSameValue, valueAt } from '../../core/value.js';
import { formatUse } from '../../functions/pipeline/project-view.js';
import { isShallow } from '../../project/git/history.js';
import type { SopsStore } from '../../project/sops-files.js';
import { findSopsFiles } from '../../project/sops-files.js';
import { findStrandedValues, type StrandedValue } from '../../project/stranded/stranded-values.js';
import type { SurveyedFile } from '../../project/survey.js';
import type { UseIndex } from '../../project/uses.js';
import { requireAllSearched } from '../../project/uses.js';
import { outlineSopsFile } from '../../sops/index.js';
import { isWithin, slashedRelative } from '../../system/paths.js';
import type { OperationServices } from '../services.js';
import { readCommittedFiles } from './committed-files.js';
import { findEncryptedUses, findFilesNaming } from './other-readers.js';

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
  const indexes = [
    survey.uses,
    await findEncryptedUses(survey, new Set(mereStores.map(({ file }) => file.path)), services),
  ];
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
