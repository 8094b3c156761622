import { unignoredResources } from '../../functions/pipeline/select-resources.js';
import { chainStages, type Stage, type StageContext } from '../../functions/pipeline/stage.js';
import { mayHoldCiphertext } from '../../functions/secrets/ciphertext.js';
import { createVerifyStage } from '../../functions/secrets/verify-moves.js';
import { storeValues } from '../../functions/storing/store-values.js';
import { readInput } from '../../hosts/read-input.js';
import type { ParseFilter } from '../../manifest/read.js';
import { isSopsEncrypted, type Resource } from '../../manifest/resource.js';
import { parseDestination } from '../../resolver/destination-template.js';
import { EDITS_REFERENCES, editFilesWithRetry } from '../edit-files.js';
import type { OperationServices } from '../services.js';
import { encryptValues } from '../sites/encrypt-values.js';
import { mayHoldKeys } from '../sites/find-key.js';
import { readSecretsToEncrypt } from './encrypt-referenced.js';
import {
  type DecryptedDocument,
  planEncryptedSecrets,
  rewriteDecryptedDocument,
  warnOfEncryptedFiles,
} from './encrypted-secrets.js';
import { findMovableReferences } from './find-references.js';
import { planCopies } from './plan-copies.js';
import type { MoveRequest } from './request.js';
import { rewriteCopiedReferences } from './rewrite-copied.js';
import { reportSplitValues, summarizeCopies } from './summary.js';

const ADVICE = {
  claimed: 'pass --split to give each a key of its own, or put {dir} or {file} into the destination',
  different:
    'nothing here refers to it, so if it is old, pass --overwrite; else put {dir} or {file} into the destination',
};

const mayHoldMovables: ParseFilter = (document) => mayHoldKeys(document) || mayHoldCiphertext(document);

/** Copies the values that the files refer to into their destinations. With no paths, the whole project is meant. */
export async function moveValues(
  paths: readonly string[],
  request: MoveRequest,
  services: OperationServices,
): Promise<void> {
  const { resolver, report, model } = services;
  // A misspelled flag is refused even if there is nothing to move today.
  if (request.to !== undefined) await resolver.stores.openForWriting(parseDestination(request.to).scheme);
  for (const scheme of request.from ?? []) await resolver.stores.open(scheme);

  await editFilesWithRetry(services, request.dryRun, async (edits) => {
    const { exclude, namespace } = request;
    const io = { filename: paths, exclude, inPlace: true };
    const prepared = await readInput(io, { ...EDITS_REFERENCES, namespace }, false, report, model);
    return (
      !report.failed && (await edits.run(createMoveStage(request), prepared)) && edits.movePins(prepared.input.sources)
    );
  });
}

/** Reads every value, writes the destinations and reads them back, and only then edits the manifests. */
function createMoveStage(request: MoveRequest): Stage {
  return {
    parseFilter: mayHoldMovables,
    async run(context) {
      const { report } = context;
      if (report.failed) return undefined;
      const decrypted = request.from?.length ? [] : await planEncryptedSecrets(context, request);
      const movables = await findMovableReferences(context, editableResources(context, decrypted), request);
      const copies = await planCopies(context, movables, request);
      const toEncrypt = await readSecretsToEncrypt(context, movables);
      if (!request.from?.length) warnOfEncryptedFiles(context, request);
      if (report.failed) return undefined;
      if (decrypted.length + copies.length + toEncrypt.length === 0) return void report.info('nothing to move');

      const ofEncrypted = decrypted.flatMap(({ values }) => values.map(({ placement }) => placement));
      const placements = new Set([...ofEncrypted, ...copies.map(({ placement }) => placement)]);
      const placed = (await storeValues(context, [...placements], { ...request, advice: ADVICE }))?.placed;
      if (!placed) return undefined;
      summarizeCopies(context, placed, request);
      reportSplitValues(context, copies, placed, await context.model.usesAround(context.sources, context.resolver));

      await rewriteCopiedReferences(context, copies, placed, request);
      const moves = new Map(
        decrypted.map((each) => [each.resource, rewriteDecryptedDocument(context, each, placed, request)]),
      );
      // The check expects no other change in a Secret, so one that also had references is left to their own proof.
      for (const { movable } of copies) moves.delete(movable.resourceSite.resource);
      const verifyStage = createVerifyStage(context, moves, { parseFilter: mayHoldMovables });
      const encryptStage = toEncrypt.length > 0 ? encryptValues(context, toEncrypt, request.dryRun) : undefined;
      return chainStages(verifyStage, () => encryptStage);
    },
  };
}

/** A change to a resource that stays encrypted would break its file's MAC. */
function editableResources(context: StageContext, decrypted: readonly DecryptedDocument[]): Resource[] {
  const losingEncryption = new Set(decrypted.map(({ resource }) => resource));
  return unignoredResources(context).filter((resource) => {
    const host = context.embeddedSecretOf(resource)?.host ?? resource.source;
    if (host.isGitIgnored || context.surroundingFiles?.keepsChangesTo(host) === false) return false;
    return !isSopsEncrypted(resource) || losingEncryption.has(resource);
  });
}
