import { SecretRefError } from '../../core/errors.js';
import { mapWithProgress, withProgress } from '../../core/progress.js';
import { Report } from '../../core/report.js';
import type { ValueMap } from '../../core/value.js';
import { isSameValue, valueAt } from '../../core/value.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { inputFoldersOf } from '../../hosts/sources/read-paths.js';
import { copyMaps } from '../../resolver/entry-document.js';
import { deleteSlot } from '../../resolver/slots.js';
import { fileRevision, replaceUnchangedFiles } from '../../sops/index.js';
import { withSignalsHandled } from '../../system/signals.js';
import type { Workspace } from '../../system/workspace.js';
import { requireExistingPath, requireOneRoot } from '../require-root.js';
import type { OperationServices } from '../services.js';
import { findReferenceSlot } from '../set/reference-slot.js';
import { requireWholeCheckout } from './committed-files.js';
import { type PruningScope, planPruning, type StorePruning } from './plan-pruning.js';

export interface PruneRequest {
  /** With none, every store of the project is meant. */
  readonly paths: readonly string[];
  readonly dryRun?: boolean;
  /** Throws unless a person agrees to what the lines say. Without it nobody is asked. */
  readonly requireConsent?: (lines: readonly string[]) => Promise<void>;
}

/** Removes the keys that no site can reach and that git can bring back. */
export async function pruneStores(request: PruneRequest, services: OperationServices): Promise<void> {
  await pruneScope(await requireScope(request.paths, services.model.workspace), request, services);
}

async function requireScope(paths: readonly string[], workspace: Workspace): Promise<PruningScope> {
  const places = paths.map((path) => requireExistingPath(path, workspace));
  const root = requireOneRoot(inputFoldersOf(paths), workspace);
  const workTree = workspace.workTreeOf(root);
  if (workTree === undefined) {
    throw new SecretRefError('refused', 'this is no git work tree, and prune removes only what git can bring back');
  }
  await requireWholeCheckout(workTree);
  return { root, workTree, places };
}

async function pruneScope(scope: PruningScope, request: PruneRequest, services: OperationServices): Promise<void> {
  const { report } = services;
  const prunings = await planPruning(scope, services);
  if (prunings.length === 0) return report.info('nothing to remove');
  const writes = await mapWithProgress('opening stores', prunings, (pruning) => prepareOrReport(pruning, services));
  if (report.failed) return report.info('nothing was changed; to prune only some stores, name them with -f');

  const proposals = prunings.flatMap((pruning) => describePruning(pruning, 'would remove'));
  if (request.dryRun) {
    for (const line of [...proposals, 'dry run: nothing was written']) report.info(line);
    return;
  }
  if (request.requireConsent) {
    // The answer may depend on a file that could not be searched.
    const warnings = report.findings().filter(({ severity }) => severity === 'warning');
    await request.requireConsent([...warnings.map(({ message }) => message), ...proposals]);
    await requireStillUnused(scope, proposals, services);
  }
  // A signal could be lost if its handler came and went with each store.
  await withSignalsHandled(async () => {
    for (const [index, pruning] of withProgress('writing stores', [...prunings.entries()])) {
      await writes[index]?.();
      for (const line of describePruning(pruning, 'removed')) report.info(line);
    }
  });
}

function prepareOrReport(pruning: StorePruning, services: StageServices): Promise<(() => Promise<void>) | undefined> {
  const { source } = pruning.store.file;
  return prepareRemoval(pruning, services).catch((error: unknown) => void services.report.addCaught(error, { source }));
}

/** A person may take long to answer, and a file may gain a reference in that time. */
async function requireStillUnused(
  scope: PruningScope,
  agreed: readonly string[],
  services: OperationServices,
): Promise<void> {
  services.resolver.stores.clearCache();
  services.model.clearCache();
  const prunings = await planPruning(scope, { ...services, report: new Report() });
  const current = new Set(prunings.flatMap((pruning) => describePruning(pruning, 'would remove')));
  if (agreed.every((line) => current.has(line))) return;
  throw new SecretRefError('conflict', 'the files have changed since the question, so nothing was removed; run again');
}

/** Every key gets a line, since a person has to agree to each. */
function describePruning({ store, keys, deletesFile }: StorePruning, verb: string): string[] {
  const { name } = store.file.source;
  const keyLines = keys.map((key) => `${verb} ${name}#/${key.join('/')}`);
  return deletesFile ? [...keyLines, `${verb} the empty store ${name}`] : keyLines;
}

/** Does all that can fail before the write, such as opening the store, and gives the function that writes. */
async function prepareRemoval(pruning: StorePruning, { resolver }: StageServices): Promise<() => Promise<void>> {
  const { store, keys, deletesFile } = pruning;
  const { path, encryptedContent } = store.file;
  const revision = fileRevision(encryptedContent);
  if (deletesFile) {
    return async () => {
      if (!(await replaceUnchangedFiles([{ path, revision, content: undefined }]))) throw changedMeanwhileError();
    };
  }

  const reference = { ...store.target.reference, fragment: keys[0] };
  const place = await findReferenceSlot(resolver, reference, { trusted: true });
  if (typeof place === 'string') throw new SecretRefError('failed', place);
  let planned: ValueMap | undefined;
  const update = await resolver.startUpdate(place.destination, { recipients: [] }, (document) => {
    planned ??= copyMaps(document);
    for (const key of keys) {
      const stored = valueAt(document, key);
      // A value that another run has stored meanwhile is not in git yet.
      if (stored !== undefined && !isSameValue(stored, valueAt(planned, key))) throw changedMeanwhileError();
      deleteSlot(document, key);
    }
  });
  const draft = await update.draft();
  if (draft.current.revision !== revision) throw changedMeanwhileError();
  return async () => void (await update.commit(draft));
}

function changedMeanwhileError(): SecretRefError {
  return new SecretRefError('conflict', 'another run has changed the store meanwhile; run again');
}
