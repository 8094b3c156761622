import { dirname, join } from 'node:path';
import { SecretRefError, toSafeError } from '../../core/errors.js';
import { describeIgnoredStore, pathBelow } from '../../core/project.js';
import { effectiveNamespace } from '../../core/secret-name.js';
import { usualStoreOf } from '../../core/side-store.js';
import { formatNames } from '../../core/util/format-names.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { Resource } from '../../manifest/resource.js';
import { isSopsEncrypted } from '../../manifest/resource.js';
import { folderOf } from '../../manifest/resource-file.js';
import type { Source } from '../../manifest/source.js';
import type { Destination } from '../../resolver/destination.js';
import type { PinnedUse } from '../../resolver/pin-rescue.js';
import type { SlotRefusal, SlotUser } from '../../resolver/slot-chooser.js';
import type { PlacedValue, Placement, WriteJob, WriteResult, WrittenEntry } from '../../resolver/writer.js';
import { hasKubeletExpansion, isKeyForKubelet } from '../expand/kubelet-expansion.js';
import type { Uses } from '../pipeline/project-view.js';
import { formatUse, usesInSiblingStores } from '../pipeline/project-view.js';
import { requesterFor } from '../pipeline/requester.js';
import type { StageContext, StageServices } from '../pipeline/stage.js';
import { canBeRelinked } from './followers.js';
import type { ValueSite } from './other-users.js';
import { describeUsers, findOtherUsers, toSlotUser } from './other-users.js';
import { canBeRepinned } from './repin.js';

/** A value that one site is to get from a store. */
export interface SiteValue
  extends ValueSite,
    Pick<Placement, 'destination' | 'key' | 'value' | 'ifUsed' | 'ifDifferent' | 'location' | 'requireWritable'> {
  /** The real path of the SOPS store that has held it so far. */
  readonly formerStore?: string;
  /** It is a new key, which those who read the whole map are meant to get too. */
  readonly joinsMaps?: boolean;
}

export interface StoreOptions
  extends Pick<WriteJob<Placement>, 'idleEntries' | 'encryption' | 'refusalToReencrypt' | 'dryRun'> {
  /** What follows the cause in a refusal, for each of its reasons. */
  readonly advice?: Readonly<Partial<Record<SlotRefusal['reason'], string>>>;
  /** The namespace that the policy is asked about, for Secrets that name none. */
  readonly namespace?: string;
}

export interface StoredValues<Own> {
  readonly placed: ReadonlyMap<Own, PlacedValue>;
  readonly entries: readonly WrittenEntry[];
}

const SPLIT = 'pass --split to give this one a key of its own';
const OTHER_STORE = 'name another store with --to';

/** Hands values to the writer, with all that the project knows of their keys. It is undefined after a reported failure. */
export async function storeValues<Own extends SiteValue>(
  context: StageContext,
  values: readonly Own[],
  options: StoreOptions,
): Promise<StoredValues<Own> | undefined> {
  const { resolver, report, model, sources, surroundingFiles } = context;
  if (values.length === 0 && !options.idleEntries?.length)
    return report.failed ? undefined : { placed: new Map(), entries: [] };
  const uses = await model.usesAround(sources, resolver);
  const placements = values.map((own) => ({
    ...own,
    own,
    site: toSlotUser(context, own),
    folder: folderOf(own.resource),
    isCopy: surroundingFiles?.isCopied ?? true,
    usersOf: (slot: readonly string[]) => usersOfSlot(context, uses, own, slot),
  }));
  await checkFileStores(context, placements, uses);
  if (report.failed) return undefined;

  const result = await writeToStores(context, uses, {
    ...options,
    placements,
    describeRefusal: (refusal) =>
      `${explainRefusal(refusal)}; ${refusal.reason === 'in-map' ? OTHER_STORE : (options.advice?.[refusal.reason] ?? SPLIT)}`,
  });
  if (!result) return undefined;
  if (!uses.isOfTree && [...result.placed.values()].some(({ outcome }) => outcome === 'changed')) {
    report.info(
      'no other file was checked for uses of the replaced values, since there is no git work tree or project here',
    );
  }
  for (const [, value] of firstOfEach(values, ({ destination }) => destination.id)) {
    await warnIfHydrateWillRefuse(context, value, options.namespace ?? context.namespace);
  }
  return { ...result, placed: new Map([...result.placed].map(([{ own }, placed]) => [own, placed])) };
}

/** A store and its side stores have one set of keys, so that `check` can take a key in two of them for one value, old and new. */
function usersOfSlot(context: StageContext, uses: Uses, value: SiteValue, slot: readonly string[]): SlotUser[] {
  const {
    destination: { target },
    formerStore,
    key,
    joinsMaps,
  } = value;
  const isFolding = formerStore !== undefined && usualStoreOf(formerStore) === target.entry.path;
  const siblings = isFolding ? [] : usesInSiblingStores(uses, target, slot).flat();
  return findOtherUsers(context, value, [...uses.ofKey(target, slot), ...siblings]).map((user) => {
    const readsMap = (user.use.target.fragment?.length ?? 0) < slot.length && !siblings.includes(user.use);
    return { ...user, readsMap, follows: user.follows || (readsMap && joinsMaps && slot.at(-1) === key) };
  });
}

/** Writes, with regard for the tree's pins and for its files that could not be searched. */
export async function writeToStores<Own extends Placement>(
  services: StageServices & Partial<Pick<StageContext, 'sources'>>,
  uses: Uses,
  job: Omit<WriteJob<Own>, 'pinsOf' | 'unread'>,
): Promise<WriteResult<Own> | undefined> {
  const { resolver, report, onWritten, sources = [], surroundingFiles } = services;
  const input = new Set(sources);
  const isInOutput = ({ realPath }: Source): boolean =>
    surroundingFiles?.outputFolder !== undefined &&
    pathBelow(surroundingFiles.outputFolder, realPath ?? '') !== undefined;
  const pinsOf = ({ target }: Destination): PinnedUse[] =>
    uses.ofEntry(target).flatMap((use) => {
      if (use.pin === undefined || use.isIncidental) return [];
      const canMove =
        canBeRepinned(use) && (onWritten !== undefined || input.has(use.source) || isInOutput(use.source));
      const missesRotation = onWritten !== undefined && !canBeRepinned(use) && !canBeRelinked(use);
      return [
        { label: formatUse(use), version: use.pin, fragment: use.target.fragment ?? [], canMove, missesRotation },
      ];
    });

  job.placements.forEach(requireUnchangedByKubelet);
  const result = await resolver.write({ ...job, pinsOf, unread: uses.unread }, report);
  if (!result) return undefined;
  for (const { code, message } of uses.unread) report.warn(code, `${message}; it was not searched for references`);
  for (const entry of result.entries) onWritten?.(entry);
  return result;
}

/** hydrate takes the `$$` in such a key to be meant, which holds only for the value that sanitize found in the manifest. */
function requireUnchangedByKubelet({ destination, key, value, ifUsed }: Placement): void {
  if (ifUsed !== 'rotate' || destination.target.modifiers.isRaw || typeof value !== 'string') return;
  if (!isKeyForKubelet(key) || !hasKubeletExpansion(value)) return;
  throw new SecretRefError(
    'invalid-value',
    'the kubelet replaces $$ and $(NAME) where this key is used; choose another value, or if that is meant, add encode=raw to the reference',
  );
}

function explainRefusal(refusal: SlotRefusal): string {
  if (refusal.reason === 'different') return 'the store already holds a different value here';
  const users = describeUsers(refusal.users);
  if (refusal.reason === 'claimed') return `${users} claims the same slot with a different value`;
  if (refusal.reason === 'in-map') return `${users} reads the whole map, and would get this value as one more key`;
  if (refusal.reason === 'used') return `the same stored value is used in ${users}`;
  return `${users} refers to this key, which the store lacks, as after a rename`;
}

/** A store that is a file has to reach git, must not take another reference's meaning, and has readers of its own. */
async function checkFileStores(
  context: StageContext,
  placements: readonly (Placement & SiteValue)[],
  uses: Uses,
): Promise<void> {
  const { model, resolver, report } = context;
  const inFiles = placements.filter(({ destination }) => destination.target.reach === 'file');
  const routes = [
    ...firstOfEach(inFiles, ({ destination, site, formerStore }) =>
      JSON.stringify([destination.id, site.file, formerStore]),
    ).values(),
  ];
  const ignored = await model.findIgnored(
    routes.flatMap(({ destination, site }) => [destination.target.entry.path, site.file ?? []].flat()),
    { isForWrite: true },
  );
  for (const { destination, site, formerStore, resource, isCopy } of routes) {
    const { path } = destination.target.entry;
    try {
      // A file that git ignores is private to this machine, and its store may be too.
      if (ignored.has(path) && (isCopy || !ignored.has(site.file ?? ''))) {
        throw new SecretRefError('refused', describeIgnoredStore(destination.reference.path));
      }
      const confused = resolver.stores.workspace.exists(path)
        ? []
        : uses.confusedBy(path).filter((use) => !use.isIncidental);
      if (confused.length > 0) {
        const places = formatNames(confused.map(formatUse));
        const cause = `with a new store ${destination.reference.path}, the path in ${places} would name two files`;
        throw new SecretRefError('conflict', `${cause}; rename this file, or choose another --to`);
      }
      const embedded = context.embeddedSecretOf(resource);
      const mayBeEncrypted = isSopsEncrypted(embedded?.owner ?? resource) || embedded?.generatorUses !== undefined;
      await resolver.sops.requireNoNewReaders({
        from: [...placesOf(context, resource, site, path), formerStore ?? []].flat(),
        to: path,
        decryptedFile: mayBeEncrypted ? site.file : undefined,
      });
    } catch (error) {
      report.addCaught(error, { resource });
    }
  }
}

/** The files whose rule in `.sops.yaml` speaks for a site. A stream counts as a manifest in the working directory, where its store lies above that. */
function placesOf(
  { resolver, embeddedSecretOf }: StageContext,
  resource: Resource,
  { file }: SlotUser,
  store: string,
): string[] {
  const generators = embeddedSecretOf(resource)?.generatorUses ?? [];
  const { cwd } = resolver.stores.workspace;
  const own = file ?? (pathBelow(dirname(store), cwd) ? join(cwd, 'secrets.yaml') : undefined);
  return [...(own ? [own] : []), ...generators.flatMap(({ kustomization }) => kustomization.file ?? [])];
}

/** `--to` and `-n` are the operator's word here, but hydrate will judge the references without them. */
async function warnIfHydrateWillRefuse(
  context: StageContext,
  { resource, destination, key }: SiteValue,
  givenNamespace: string | undefined,
): Promise<void> {
  const reference = { ...destination.reference, fragment: destination.slot(key) };
  const requester = requesterFor(context, resource, { resource });
  const refusalIn = (namespace: string): Promise<SecretRefError | undefined> =>
    context.resolver.authorize(reference, { ...requester, namespace, isGiven: undefined }).then(
      () => undefined,
      (error: unknown) => toSafeError(error, 'judging the references'),
    );
  const namespace = effectiveNamespace(resource.namespace, givenNamespace);
  const refusal = await refusalIn(namespace);
  if (refusal) context.report.warn(refusal.code, `hydrating these references will be ${refusal.message}`, { resource });
  else if (!resource.namespace && givenNamespace && (await refusalIn(effectiveNamespace(undefined)))) {
    const message = `the Secret names no namespace, so the policy allows its references only if hydrate gets -n ${namespace} too`;
    context.report.warn('refused', message, { resource });
  }
}

function firstOfEach<Item>(items: readonly Item[], idOf: (item: Item) => string): Map<string, Item> {
  const firsts = new Map<string, Item>();
  for (const item of items) getOrCreate(firsts, idOf(item), () => item);
  return firsts;
}
