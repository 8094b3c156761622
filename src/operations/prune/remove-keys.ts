import { SecretRefError } from '../../core/errors.js';
import { isSameValue, type ValueMap, valueAt } from '../../core/value.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { copyMaps } from '../../resolver/entry-document.js';
import { deleteSlot } from '../../resolver/slots.js';
import { fileRevision, replaceUnchangedFiles } from '../../sops/index.js';
import { findReferenceSlot } from '../set/reference-slot.js';
import type { StorePruning } from './plan-pruning.js';

/** Does all that can fail before the write, such as opening the store, and gives the function that writes. */
export async function prepareRemoval(pruning: StorePruning, { resolver }: StageServices): Promise<() => Promise<void>> {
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
