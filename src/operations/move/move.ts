import { relative } from 'node:path';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import { formatNames } from '../../core/util/format-names.js';
import { groupBy } from '../../core/util/group-by.js';
import type { ExactUse, Uses } from '../../functions/pipeline/project-view.js';
import { unignoredResources } from '../../functions/pipeline/select-resources.js';
import { chainStages, type Stage, type StageContext } from '../../functions/pipeline/stage.js';
import { mayHoldCiphertext } from '../../functions/secrets/ciphertext.js';
import { createVerifyStage } from '../../functions/secrets/verify-moves.js';
import type { Relink } from '../../functions/storing/followers.js';
import { chooseFollowers, relinkTo } from '../../functions/storing/followers.js';
import { findOtherUsers } from '../../functions/storing/other-users.js';
import { type SiteValue, storeValues } from '../../functions/storing/store-values.js';
import { readInput } from '../../hosts/read-input.js';
import type { ParseFilter } from '../../manifest/read.js';
import { isSopsEncrypted, type Resource } from '../../manifest/resource.js';
import { secretEntries } from '../../manifest/secret.js';
import type { Source } from '../../manifest/source.js';
import { findStrandedIn } from '../../project/check-tree.js';
import { parseReference } from '../../reference/parse.js';
import { parseDestination } from '../../resolver/destination-template.js';
import { formatPlacedReference, nameOfStore } from '../../resolver/placed-reference.js';
import type { PlacedValue } from '../../resolver/writer.js';
import { EDITS_REFERENCES, editFilesWithRetry } from '../edit-files.js';
import type { OperationServices } from '../services.js';
import { encryptValues } from '../sites/encrypt-values.js';
import { mayHoldKeys } from '../sites/find-key.js';
import { type Departure, withoutEncryptedComments } from './departure.js';
import { readSecretsToEncrypt } from './encrypt-referenced.js';
import { planTakenValues, type TakenValues, takeValuesOfFiles } from './encrypted-files.js';
import { createRevealStage } from './encrypted-names.js';
import { planEncryptedSecrets, rewriteDecryptedDocument } from './encrypted-secrets.js';
import { planEncryptedValues } from './encrypted-values.js';
import { findMovableReferences } from './find-references.js';
import { leaveKsops } from './ksops.js';
import { type PlannedCopy, planCopies } from './plan-copies.js';
import { createRelinkStage } from './relink.js';
import type { MoveRequest } from './request.js';
import { rewriteCopiedReferences } from './rewrite-copied.js';

const ADVICE = {
  claimed: 'pass --split to give each a key of its own, or put {dir} or {file} into the destination',
  different:
    'nothing here refers to it, so if it is old, pass --overwrite; else put {dir} or {file} into the destination',
};

interface MoveJob {
  readonly paths: readonly string[];
  readonly request: MoveRequest;
  /** It collects the uses in other files that follow a moved key. */
  readonly relinks: Relink[];
}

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
    if (request.overwrite) await reportStrandedValues(prepared.input.folders, services);
    const { sources } = prepared.input;
    const job: MoveJob = { paths, request, relinks: [] };
    const copying = createMoveStage(job, sources);
    const takesEncrypted = !request.from?.length && sources.some(({ text }) => containsSopsCiphertext(text));
    const stage = createRelinkStage(request, takesEncrypted ? createRevealStage(request, copying) : copying);
    if (report.failed || !(await edits.run(stage, prepared)) || !(await leaveKsops(edits, prepared))) return false;
    edits.relink(job.relinks);
    return edits.movePins(sources);
  });
}

/** An unused value may be the newer one, which a merge has left behind, and must not be overwritten as old. */
async function reportStrandedValues(
  folders: readonly string[],
  { model, resolver, report }: OperationServices,
): Promise<void> {
  const { workspace } = model;
  const roots = new Set(folders.map((folder) => workspace.rootOf(folder)));
  for (const { file, message } of await findStrandedIn(roots, model, resolver, true)) {
    report.error('conflict', `this file ${message}`, { source: { name: relative(workspace.cwd, file), text: '' } });
  }
}

/** `--from` chooses among references, so it leaves alone what is encrypted in place. */
function createMoveStage(job: MoveJob, sources: readonly Source[]): Stage {
  const { request } = job;
  const hasEncryptedFiles = sources.some(({ rawEncoding, text }) => rawEncoding && containsSopsCiphertext(text));
  if (request.from?.length || !hasEncryptedFiles) return createCopyStage(job, new Map());
  return {
    parseFilter: () => false,
    run: async (context) => createCopyStage(job, await takeValuesOfFiles(context, request)),
  };
}

/** Reads every value, writes the destinations and reads them back, and only then edits the manifests. */
function createCopyStage({ paths, request, relinks }: MoveJob, taken: TakenValues): Stage {
  return {
    parseFilter: mayHoldMovables,
    async run(context) {
      const { report } = context;
      if (report.failed) return undefined;
      const takesEncrypted = !request.from?.length;
      const documents = takesEncrypted
        ? await planEncryptedValues(context, paths, request)
        : new Map<Resource, Departure>();
      const decrypted = takesEncrypted ? await planEncryptedSecrets(context, request, documents) : [];
      const departures = [...documents.values(), ...(await planTakenValues(context, taken, request))];
      const losingEncryption = new Set([...documents.keys(), ...decrypted.map(({ resource }) => resource)]);
      const movables = await findMovableReferences(context, editableResources(context, losingEncryption), request);
      const copies = await planCopies(context, movables, request);
      const toEncrypt = await readSecretsToEncrypt(context, movables);
      if (report.failed) return undefined;
      if (departures.length + decrypted.length + copies.length + toEncrypt.length === 0) {
        return void report.info(request.relink ? 'nothing to copy' : 'nothing to move');
      }

      const uses = await context.model.usesAround(context.sources, context.resolver);
      const followers = findFollowers(context, copies, uses, request);
      if (report.failed) return undefined;
      const placements = new Set([
        ...decrypted.flatMap(({ values }) => values.map(({ placement }) => placement)),
        ...departures.flatMap((departure) => departure.placements),
        ...copies.map(({ placement }) => placement),
      ]);
      const placed = (await storeValues(context, [...placements], { ...request, advice: ADVICE }))?.placed;
      if (!placed) return undefined;
      summarizeCopies(context, placed, request);
      reportSplitValues(context, copies, placed);

      await rewriteCopiedReferences(context, copies, placed, request);
      const placedOf = (placement: SiteValue): PlacedValue => {
        const place = placed.get(placement);
        if (!place) throw new RangeError('a value was not stored');
        return place;
      };
      for (const departure of departures) departure.rewrite(placedOf);
      for (const [use, { placement, params, movable }] of followers) {
        // The copy may need a decode that the original did not. One that the key's own reference had is not the follower's.
        const added = new Map([...params].filter(([name]) => !movable.reference.params.has(name)));
        const uri = formatPlacedReference(placement.destination, placedOf(placement), added, request);
        relinks.push(relinkTo(use, parseReference(uri), placement.destination.target.store, context.resolver.stores));
      }
      const moves = new Map(
        decrypted.map((each) => [each.resource, rewriteDecryptedDocument(context, each, placed, request)]),
      );
      // The check expects no other change in a Secret, so one that also had references is left to their own proof.
      for (const { movable } of copies) moves.delete(movable.resourceSite.resource);
      const verifyStage = createVerifyStage(context, moves, { parseFilter: mayHoldMovables });
      const encryptStage = toEncrypt.length > 0 ? encryptValues(context, toEncrypt, request.dryRun) : undefined;
      const encrypting = chainStages(verifyStage, () => encryptStage);
      return chainStages(encrypting, () => createCommentStage(losingEncryption));
    },
  };
}

function createCommentStage(decrypted: ReadonlySet<Resource>): Stage | undefined {
  const files = new Set(
    [...decrypted].filter(({ source }) => source.text.includes(',type:comment]')).map(({ source }) => source.name),
  );
  if (files.size === 0) return undefined;
  return {
    parseFilter: () => false,
    async run(context) {
      for (const source of context.sources.filter(({ name }) => files.has(name))) {
        context.addEdits(source, [
          { start: 0, end: source.text.length, text: withoutEncryptedComments(context, source) },
        ]);
      }
      return undefined;
    },
  };
}

/** A change to a resource that stays encrypted would break its file's MAC. */
function editableResources(context: StageContext, losingEncryption: ReadonlySet<Resource>): Resource[] {
  return unignoredResources(context).filter((resource) => {
    const host = context.embeddedSecretOf(resource)?.host ?? resource.source;
    if (host.isGitIgnored || context.surroundingFiles?.keepsChangesTo(host) === false) return false;
    const owner = context.embeddedSecretOf(resource)?.owner ?? resource;
    return !isSopsEncrypted(owner) || (owner === resource && losingEncryption.has(resource));
  });
}

function summarizeCopies(
  { report }: StageContext,
  placed: ReadonlyMap<SiteValue, PlacedValue>,
  { dryRun }: MoveRequest,
): void {
  const countsByStore = new Map<string, number>();
  for (const { destination } of placed.keys()) {
    const store = nameOfStore(destination);
    countsByStore.set(store, (countsByStore.get(store) ?? 0) + 1);
  }
  for (const [store, count] of [...countsByStore].sort()) {
    report.info(`${dryRun ? 'would copy' : 'copied'} ${count} ${count === 1 ? 'value' : 'values'} to ${store}`);
  }
}

/**
 * The uses outside the moving files that would miss the next rotation of a key that moves, such as a URL in a Deployment
 * or a script, each with the copy that it is to read.
 */
function findFollowers(
  context: StageContext,
  copies: readonly PlannedCopy[],
  uses: Uses,
  { follow }: MoveRequest,
): Map<ExactUse, PlannedCopy> {
  const followers = new Map<ExactUse, PlannedCopy>();
  for (const sharers of groupBySource(copies)) {
    const moving = new Set(sharers.map((copy) => fileOf(context, copy).realPath));
    for (const copy of sharers.filter(({ movable }) => movable.ownKey !== undefined)) {
      const { source, reference, resourceSite } = copy.movable;
      const all = uses.ofKey(source, source.fragment ?? []);
      if (all.every((use) => moving.has(use.source.realPath))) break;
      const { resource, site } = resourceSite;
      const entry = secretEntries(resource).find(({ pair }) => pair === site.pair);
      if (!entry) continue;
      // A use that pins another version reads another value, and one that reads a whole map still finds the old key.
      const readsSame = ({ pin, target }: ExactUse): boolean =>
        (pin === undefined || pin === source.store.versions?.of(reference)) &&
        target.fragment?.length === source.fragment?.length;
      const others = findOtherUsers(context, { resource, entries: [entry] }, all).filter(
        ({ follows, file, use }) => !follows || (!moving.has(file) && readsSame(use)),
      );
      const chosen = context.report.attempt({ resource }, () =>
        chooseFollowers(context, { resource, entry }, others, follow),
      );
      for (const use of chosen ?? []) followers.set(use, copy);
    }
  }
  return followers;
}

/** A value that was one is now several, and whoever rotates it has to know. */
function reportSplitValues(
  context: StageContext,
  copies: readonly PlannedCopy[],
  placed: ReadonlyMap<SiteValue, PlacedValue>,
): void {
  const placeOf = ({ placement }: PlannedCopy): string =>
    JSON.stringify([placement.destination.id, placed.get(placement)?.slot]);
  const parted = groupBySource(copies).filter((sharers) => new Set(sharers.map(placeOf)).size > 1);
  const files = new Set(parted.flat().map((copy) => fileOf(context, copy).name));
  if (files.size > 0) context.report.info(`these shared a value, and now have a copy each: ${formatNames([...files])}`);
}

function groupBySource(copies: readonly PlannedCopy[]): PlannedCopy[][] {
  return [...groupBy(copies, ({ movable }) => movable.sourceId).values()];
}

function fileOf(context: StageContext, { movable }: PlannedCopy): Source {
  const { resource } = movable.resourceSite;
  return context.embeddedSecretOf(resource)?.host ?? resource.source;
}
