import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { SecretRefError, toSafeError } from '../../core/errors.js';
import { formatFieldPath } from '../../core/field-path.js';
import type { FindingLocation } from '../../core/finding-location.js';
import { findLineStarts } from '../../core/report.js';
import { effectiveNamespace } from '../../core/secret-name.js';
import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { countUpTo } from '../../core/util/sorted.js';
import { keyPathsOf } from '../../core/value.js';
import type { ExactUse } from '../../functions/pipeline/project-view.js';
import type { StageServices } from '../../functions/pipeline/stage.js';
import { inputFoldersOf } from '../../hosts/sources/read-paths.js';
import { parseEnvFile } from '../../manifest/embedded/env-file.js';
import { keyedScalarsOf } from '../../manifest/embedded/keyed-secrets.js';
import { readResources } from '../../manifest/read.js';
import { isSecret } from '../../manifest/resource.js';
import { isSecretField } from '../../manifest/secret.js';
import type { SopsFile, SopsFiles } from '../../project/sops-files.js';
import { findSopsFiles } from '../../project/sops-files.js';
import type { Survey } from '../../project/survey.js';
import { requireAllSearched } from '../../project/uses.js';
import type { Reference } from '../../reference/reference.js';
import type { AuthorizedReference } from '../../resolver/authorizer.js';
import { authorizeNewest, entryIdentity, entryReferenceOf } from '../../resolver/entry-identity.js';
import type { Resolver } from '../../resolver/resolver.js';
import { isWithin } from '../../system/paths.js';
import { requireExistingPath, requireOneRoot } from '../require-root.js';
import type { OperationServices } from '../services.js';
import type { ListedEntry, ListedKey } from './listed-keys.js';
import { listKeysOfEntry } from './listed-keys.js';

/** The keys that are stored or used at or under the paths. With no paths, those of the whole project. */
export async function listStoredKeys(
  paths: readonly string[],
  onlyUnused: boolean,
  services: OperationServices,
): Promise<ListedKey[]> {
  const { model, resolver, report } = services;
  const { workspace } = model;
  const places = paths.map((path) => requireExistingPath(path, workspace));
  const root = requireOneRoot(inputFoldersOf(paths), workspace);
  // A file beside the project may refer to its stores too.
  const searched = (onlyUnused ? model.treeOf(root) : undefined) ?? root;
  const survey = await model.survey({ roots: [searched], isThorough: onlyUnused }, resolver);
  if (onlyUnused) requireAllSearched(survey.uses);
  for (const { code, message } of survey.uses.unread)
    report.warn(code, `${message}; it was not searched for references`);

  const sopsFiles = await findSopsFiles(model, survey, root, resolver);
  const entries = await listEntries(survey, sopsFiles, root, onlyUnused, services);
  const all = [
    ...entries.flatMap((entry) => listKeysOfEntry(entry, survey.uses)),
    ...sopsFiles.inPlace.flatMap(listEncryptedKeys),
  ];
  return all.filter((key) => (!onlyUnused || key.state === 'unused') && liesIn(places, key));
}

function liesIn(places: readonly string[], { storeFile, uses }: ListedKey): boolean {
  const files = [storeFile, ...uses.map(({ realPath }) => realPath)].filter((file) => file !== undefined);
  return places.length === 0 || places.some((place) => files.some((file) => isWithin(place, file)));
}

/**
 * The SOPS stores under the roots, and every other entry that a reference names in a store which can be written.
 * With `needsKeys`, an entry whose keys cannot be seen is an error.
 */
async function listEntries(
  survey: Survey,
  { stores, unreadable }: SopsFiles,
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

  for (const { file, problem } of unreadable) {
    reportUnseen(new SecretRefError('invalid-input', problem), { source: file.source });
  }
  const local = stores.map(({ target, outline, file, mayBeDeployed }) => ({
    deployedAs: mayBeDeployed ? file.source : undefined,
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

/** The keys of a file that is encrypted where it stands, as `get` takes them. A resource's name comes before its key. */
function listEncryptedKeys({ file, outline }: SopsFile): ListedKey[] {
  const { source, realPath } = file;
  const lineStarts = findLineStarts(source.text);
  const rowOf = (key: readonly string[], offset: number): ListedKey => ({
    key,
    state: 'used',
    storeFile: realPath,
    uses: [{ file: source.name, line: countUpTo(lineStarts, offset, (start) => start), realPath }],
  });

  if (outline.format === 'binary') return [rowOf([basename(realPath)], 0)];
  if (outline.format === 'ini') return outline.keyPaths.map((path) => rowOf([path.join('.')], 0));
  if (outline.format === 'dotenv') {
    const lines = parseEnvFile(source.text).filter(
      ({ key, value }) => !key.startsWith('sops_') && isSopsCiphertext(value),
    );
    return lines.map(({ key, start }) => rowOf([key], start));
  }
  return readResources({ ...source, rawEncoding: undefined }, () => true).resources.flatMap((resource) =>
    keyedScalarsOf(resource)
      .filter(({ node }) => isSopsCiphertext(node.text))
      .map(({ node, path }) => {
        const key = formatFieldPath(isSecret(resource) && isSecretField(String(path[0])) ? path.slice(1) : path);
        return rowOf(resource.name && !isSopsCiphertext(resource.name) ? [resource.name, key] : [key], node.start);
      }),
  );
}
