import { SecretRefError } from '../core/errors.js';
import { formatSize, LIMITS } from '../core/limits.js';
import { PROJECT_FILE } from '../core/project.js';
import type { Report } from '../core/report.js';
import { Literal, textOrBytes, type Value } from '../core/value.js';
import { nestedReferences, type ReferenceMatch, unnestedUri } from '../reference/find.js';
import { schemeOf, toReference } from '../reference/match.js';
import type { Reference } from '../reference/reference.js';
import type { EncryptionSettings } from '../sops/index.js';
import type { EntryFlaw, StoreReach } from '../stores/store.js';
import type { Workspace } from '../system/workspace.js';
import { type AuthorizedReference, findReachRefusal, type Requester } from './authorizer.js';
import type { CachedStore } from './cached-store.js';
import type { Destination, DestinationRequest } from './destination.js';
import type { DocumentChange, EntryUpdate } from './entry-update.js';
import { OpenStores } from './open-stores.js';
import { applyEncodings } from './params.js';
import { pickValue, type ResolvedValue, resolveFallback } from './pick-value.js';
import type { ResolverSettings } from './settings.js';
import { SopsResources } from './sops-resources.js';
import type { Placement, WriteJob, WriteResult } from './writer.js';

const NO_ROOT_FOUND = `no root was found to seek it from, since no folder above has .git or ${PROJECT_FILE}`;

/**
 * The one way from a function to the stores. Start all the reads that are wanted before awaiting any, so that they are
 * fetched together. It rejects with SecretRefErrors only.
 */
export class Resolver {
  readonly stores: OpenStores;
  readonly sops: SopsResources;

  constructor(private readonly settings: ResolverSettings = {}) {
    this.stores = new OpenStores(settings);
    this.sops = new SopsResources(this.stores.context);
  }

  /** A resolver with the same policy for other files, such as those of a past commit. */
  over(workspace: Workspace): Resolver {
    return new Resolver({ ...this.settings, workspace });
  }

  /** Reads a reference as it stands in text, with any references nested in it. */
  resolve(match: ReferenceMatch, requester: Requester): Promise<ResolvedValue> {
    const uri = unnestedUri(match);
    if (uri === undefined) return this.resolveNesting(match, requester);
    // This runs for every reference, so it adds no promise of its own.
    try {
      return this.follow(toReference(match, uri), requester);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  private async resolveNesting(match: ReferenceMatch, requester: Requester): Promise<ResolvedValue> {
    const carriesValue = await this.authorizeNesting(match, requester);
    return this.follow(await this.fillNested(match, requester, carriesValue), requester, carriesValue);
  }

  /** Checks the form and the policy without calling a store. A path made of fetched values cannot be judged yet. */
  async inspect(match: ReferenceMatch, requester: Requester): Promise<AuthorizedReference | undefined> {
    const uri = unnestedUri(match);
    if (uri !== undefined) return await this.authorize(toReference(match, uri), requester);
    if (await this.authorizeNesting(match, requester)) return undefined;
    return this.authorize(await this.fillNested(match, requester, false), requester);
  }

  /** What each store can tell to be wrong without a key or a network. A reference with no flaw is left out. */
  async examine(targets: readonly AuthorizedReference[]): Promise<Map<AuthorizedReference, EntryFlaw[]>> {
    const flawsByTarget = new Map<AuthorizedReference, EntryFlaw[]>();
    for (const store of new Set(targets.map((target) => target.store))) {
      const own = targets.filter((target) => target.store === store);
      const flaws = (await store.examine?.(own)) ?? [];
      for (const [index, target] of own.entries()) if (flaws[index]?.length) flawsByTarget.set(target, flaws[index]);
    }
    return flawsByTarget;
  }

  authorize(reference: Reference, requester: Requester): Promise<AuthorizedReference> {
    return this.stores.authorize(reference, requester);
  }

  /** Reads a parsed reference. `carriesValue` says that a fetched value was nested in it. */
  async follow(reference: Reference, requester: Requester, carriesValue = false): Promise<ResolvedValue> {
    const { redactor, authorizer } = this.stores;
    const discreetRequester = carriesValue
      ? {
          ...requester,
          warn: (message: string) => requester.warn?.(redactor.redactText(message)),
          reject: (message: string) => requester.reject?.(redactor.redactText(message)),
        }
      : requester;
    let target: AuthorizedReference | undefined;
    try {
      const cachedStore = await this.stores.open(reference.scheme);
      target = authorizer.authorize(cachedStore.store, reference, discreetRequester, carriesValue);
      if (this.stores.workspace.past) requireUnchanging(target);
      if (target.listing) return await this.readListing(target, cachedStore);
      const lookup = await cachedStore.get(target.entry);
      if (lookup.found) {
        const mistake = target.store.findMistake?.(lookup, target, target.modifiers.isRaw);
        if (mistake) discreetRequester.reject?.(mistake);
        return pickValue(target, lookup, cachedStore);
      }
      const lacksRoot = target.reach === 'file' && !this.stores.workspace.hasRoot(requester.folder);
      return resolveFallback(target, lacksRoot ? `${lookup.message}; ${NO_ROOT_FOUND}` : lookup.message);
    } catch (error) {
      // A refusal quotes no value, and redacting could garble the flag that it offers.
      const isOwnRefusal = !target && error instanceof SecretRefError && error.code === 'refused';
      throw isOwnRefusal ? error : redactor.redactError(error);
    }
  }

  /** Works out the entry that takes a Secret's values. It calls no store. */
  async findDestination(request: DestinationRequest): Promise<Destination> {
    const { findDestination } = await import('./destination.js');
    return findDestination(this.stores, request);
  }

  /** Stores values through the one writer. It gives undefined after a reported failure. */
  async write<Own extends Placement>(job: WriteJob<Own>, report: Report): Promise<WriteResult<Own> | undefined> {
    const { writeValues } = await import('./writer.js');
    return writeValues(this, job, report);
  }

  /** Starts a change to one entry. Nothing is read or written until the update is drafted. */
  async startUpdate(
    destination: Destination,
    encryption: EncryptionSettings,
    change: DocumentChange,
  ): Promise<EntryUpdate> {
    const { EntryUpdate } = await import('./entry-update.js');
    return new EntryUpdate(this.stores, destination, encryption, change);
  }

  /** Replaces the nested references with their values, and parses the result. */
  private async fillNested(match: ReferenceMatch, requester: Requester, carriesValue: boolean): Promise<Reference> {
    const parts = match.parts.map(async (part) => {
      if (typeof part === 'string') return part;
      const text = requireNestableText((await this.resolve(part, requester)).value);
      if (carriesValue) this.stores.redactor.add(text);
      return text;
    });
    return toReference(match, (await Promise.all(parts)).join(''));
  }

  /** Refuses what no rule could allow before the nested references are fetched. True if any of them reads a store. */
  private async authorizeNesting(match: ReferenceMatch, requester: Requester): Promise<boolean> {
    const nested = nestedReferences(match);
    if (nested.length === 0 || !(await this.anyReadsStore(nested))) return false;

    const scheme = schemeOf(match);
    const { policy } = this.stores;
    const concern = findReachRefusal(await this.reachOfScheme(scheme), true);
    const needsAllowRule = !requester.trusted && (concern !== undefined || !policy.isDefault);
    if (needsAllowRule && !policy.hasRuleFor(scheme, requester.namespace)) {
      throw policy.refusalError(concern, `${scheme}://**`);
    }
    await Promise.all(nested.map((inner) => this.inspect(inner, requester)));
    return true;
  }

  private async anyReadsStore(matches: readonly ReferenceMatch[]): Promise<boolean> {
    for (const match of matches) {
      if ((await this.reachOfScheme(schemeOf(match))) !== 'nothing') return true;
      if (await this.anyReadsStore(nestedReferences(match))) return true;
    }
    return false;
  }

  /** What a store reaches when the path is not known yet. */
  private async reachOfScheme(scheme: string): Promise<StoreReach> {
    const { store } = await this.stores.open(scheme);
    return store.reach({ scheme, path: 'nested/nested', params: new Map() });
  }

  /** Reads every secret under a path. A rule that allows the listing allows what it lists. */
  private async readListing(target: AuthorizedReference, cachedStore: CachedStore): Promise<ResolvedValue> {
    const { scheme, params, path } = target.reference;
    const listed = (await cachedStore.list(target.entry)).toSorted((a, b) => (a.key < b.key ? -1 : 1));
    if (listed.length === 0) return resolveFallback(target, `there is no secret under ${scheme}://${path}`);

    const members = new Map<string, Reference>();
    for (const { key, reference } of listed) {
      members.set(key, { ...reference, scheme, params: new Map([...params, ...reference.params]) });
    }
    const values = [...members].map(async ([key, member]): Promise<[string, Value]> => {
      const withoutEncodings = new Map([...member.params, ['encode', ''], ['decode', '']]);
      const { value } = await this.follow({ ...member, params: withoutEncodings }, { trusted: true });
      return [key, applyEncodings(value, target.modifiers)];
    });
    return { value: new Map(await Promise.all(values)), target, members };
  }
}

/** What a reference gave at a past commit is known only if git or a pin has kept it. No command is ever run for one. */
function requireUnchanging({ reach, store, reference }: AuthorizedReference): void {
  if (reach === 'file' || reach === 'nothing' || (reach === 'remote' && store.versions?.of(reference))) return;
  throw new SecretRefError('not-found', 'the reference is not pinned, so git cannot tell which value it gave then');
}

function requireNestableText(value: Value): string {
  if (value instanceof Literal && value.type !== 'null') return value.text;
  const text = typeof value === 'string' || value instanceof Uint8Array ? textOrBytes(value) : undefined;
  if (typeof text === 'string' && text.length <= LIMITS.nestedBytes) return text;
  throw new SecretRefError(
    'invalid-value',
    `a nested reference must give a number, a boolean or up to ${formatSize(LIMITS.nestedBytes)} of text`,
  );
}
