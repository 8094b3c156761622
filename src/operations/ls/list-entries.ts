import { existsSync } from 'node:fs';
import { SecretRefError, toSafeError } from '../../core/errors.js';
import type { FindingLocation } from '../../core/finding-location.js';
import { effectiveNamespace } from '../../core/secret-name.js';
import { keyPathsOf } from '../../core/value.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { findSopsStores } from '../../project/sops-stores.js';
import type { TreeSurvey } from '../../project/survey-tree.js';
import type { ExactUse } from '../../project/use-index.js';
import type { Reference } from '../../reference/reference.js';
import type { AuthorizedReference } from '../../resolver/authorizer.js';
import { authorizeNewest, entryIdentity, entryReferenceOf } from '../../resolver/entry-identity.js';
import type { Resolver } from '../../resolver/resolver.js';
import type { ListedEntry } from './listed-keys.js';

/**
 * The SOPS stores under the roots, and every other entry that a reference names in a store which can be written.
 * With `needsKeys`, an entry whose keys cannot be seen is an error.
 */
export async function listEntries(
  survey: TreeSurvey,
  root: string,
  needsKeys: boolean,
  { resolver, report }: StageServices,
): Promise<ListedEntry[]> {
  const { workspace } = resolver.stores;
  const referenceTo = (target: AuthorizedReference): Reference => {
    const reference = entryReferenceOf(target);
    if (target.reach !== 'file') return reference;
    const { path } = target.entry;
    return { ...reference, path: workspace.pathFromRoot(path, root) ?? path };
  };
  const warnings = new Set<string>();
  const reportUnseen = (error: unknown, location: FindingLocation): void => {
    const { code, message } = toSafeError(error, 'listing the keys');
    if (needsKeys) report.addCaught(error, location);
    else if (!warnings.has(message)) report.warn(code, `unused keys are not listed: ${message}`, location);
    warnings.add(message);
  };

  const { stores, unreadable } = await findSopsStores(survey, root, resolver);
  for (const { file, problem } of unreadable) {
    reportUnseen(new SecretRefError('invalid-input', problem), { source: file.source });
  }
  const local = stores.map(({ target, outline }) => ({
    target,
    reference: referenceTo(target),
    storedKeys: outline.keyPaths,
  }));

  const listed = new Set(local.map(({ target }) => entryIdentity(target)));
  const others = survey.uses.entries().map(async (allUses): Promise<ListedEntry[]> => {
    const uses = allUses.filter(({ isIncidental }) => !isIncidental);
    const [first] = uses;
    if (!first?.target.store.writer || listed.has(entryIdentity(first.target))) return [];
    const { target, source, offset } = first;
    const reading = target.reach === 'file' ? keysOfOtherFile(target) : readRemoteKeys(uses, resolver);
    const storedKeys = await reading.catch((error: unknown) => void reportUnseen(error, { source, offset }));
    return [{ target, reference: referenceTo(target), storedKeys }];
  });
  return [...local, ...(await Promise.all(others)).flat()];
}

/** A file that is no store of this tree is not looked into. */
async function keysOfOtherFile({ entry }: AuthorizedReference): Promise<string[][] | undefined> {
  return existsSync(entry.path) ? undefined : [];
}

/** The keys of the entry's newest version, which is read in the name of a manifest that refers to it. */
async function readRemoteKeys(uses: readonly ExactUse[], { stores }: Resolver): Promise<string[][] | undefined> {
  // An entry that is used whole may be one password, in which a colon must not be taken for the end of a key.
  const keyed = uses.find(({ target }) => target.fragment !== undefined && !target.listing);
  if (!keyed || uses.some(({ target }) => target.fragment === undefined)) return undefined;
  const { reference, resource, source } = keyed;
  const requester = { namespace: effectiveNamespace(resource?.namespace), folder: source.folder };
  const { entry } = await authorizeNewest(stores, reference, requester);
  const store = await stores.open(reference.scheme);
  const lookup = await store.get(entry);
  if (!lookup.found) return [];
  const document = store.document(lookup);
  return document instanceof Map ? keyPathsOf(document) : undefined;
}
