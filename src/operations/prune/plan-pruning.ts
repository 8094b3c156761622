import { SecretRefError } from '../../core/errors.js';
import { formatNames } from '../../core/util/format-names.js';
import { isSameValue, valueAt } from '../../core/value.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { findSopsStores, type SopsStore } from '../../project/sops-stores.js';
import { type SurveyedFile, surveyTree, type TreeSurvey } from '../../project/survey-tree.js';
import { formatUseLocation, type UseIndex } from '../../project/use-index.js';
import { outlineSopsFile } from '../../sops/index.js';
import { isWithin } from '../../system/paths.js';
import { readCommittedFiles } from './committed-files.js';
import { findEncryptedUses, findFileNamingStore } from './other-readers.js';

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
export async function planPruning(scope: PruningScope, services: StageServices): Promise<StorePruning[]> {
  const { resolver, report } = services;
  // A file beside the project may refer to its stores too.
  const survey = await surveyTree({ roots: [scope.workTree], isThorough: true }, services);
  const { stores, unreadable } = await findSopsStores(survey, scope.root, resolver);
  const isNamed = ({ file }: { readonly file: SurveyedFile }): boolean =>
    scope.places.length === 0 || scope.places.some((place) => isWithin(place, file.path));
  const problems = unreadable.filter(isNamed).map(({ file, problem }) => `${file.source.name}: ${problem}`);
  if (problems.length > 0) throw new SecretRefError('invalid-input', problems.join('\n'));

  const candidates = stores
    .filter(isNamed)
    .filter((store) => store.outline.keyPaths.length === 0 || unreferencedKeys(store, [survey.uses]).length > 0);
  if (candidates.length === 0) return [];
  const indexes = [survey.uses, await findEncryptedUses(survey, services)];
  const paths = candidates.map(({ file }) => file.path);
  const committedFiles = await readCommittedFiles(scope.workTree, paths);

  return candidates.flatMap((store) => {
    const keep = (keys: readonly KeyPath[], reason: string): void => {
      if (keys.length > 0) report.info(`kept ${describeKeys(keys)}, since ${reason}`, { source: store.file.source });
    };
    return planStore(store, { survey, indexes, committed: committedFiles.get(store.file.path), keep }) ?? [];
  });
}

interface StoreEvidence {
  readonly survey: TreeSurvey;
  readonly indexes: readonly UseIndex[];
  /** The file as HEAD has it. */
  readonly committed: Buffer | undefined;
  keep(keys: readonly KeyPath[], reason: string): void;
}

function planStore(store: SopsStore, evidence: StoreEvidence): StorePruning | undefined {
  const { file, target, outline } = store;
  const { survey, indexes, committed, keep } = evidence;
  const unreferenced = unreferencedKeys(store, indexes);
  const reader = findFileNamingStore(file, survey);
  if (reader) return void keep(unreferenced, `${reader.source.name} names this file, and may read any key`);
  if (outline.format !== 'yaml' && outline.format !== 'json') {
    return void keep(unreferenced, 'only a YAML or JSON store can be written; use `sops edit`');
  }

  const unused = unreferenced.filter((key) => {
    const [use] = indexes.flatMap((index) => index.mightReach(target, key));
    if (use) keep([key], `the reference in ${formatUseLocation(use)} might reach it`);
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
