import { existsSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import { SecretRefError } from '../core/errors.js';
import type { SecretName } from '../core/secret-name.js';
import type { Reference } from '../reference/reference.js';
import type { Store, StoreWriter } from '../stores/store.js';
import { vanishesWithContainer } from '../system/container.js';
import type { Workspace } from '../system/workspace.js';
import type { AuthorizedReference, Requester } from './authorizer.js';
import { ambiguousFileError } from './authorizer.js';
import { carriedParams } from './carried-params.js';
import { fillDestinationPath } from './destination-template.js';
import { pathForHelmfiles } from './helmfile-references.js';
import type { OpenStores } from './open-stores.js';
import { anyPathPatternFor } from './policy.js';
import { entryId, namesVersion, unpinnedReference } from './versions.js';

/** The entry that takes one Secret's values. */
export interface Destination {
  /** It is equal for Secrets that share the entry. */
  readonly id: string;
  readonly writer: StoreWriter;
  /** The entry with the operator's addresses and credentials. */
  readonly target: AuthorizedReference;
  /** The entry as a manifest names it. */
  readonly reference: Reference;
  /** helmfile resolves the references to it, so they must pass `findHelmfileFlaw`. */
  readonly isForHelmfile?: boolean;
  /** It is a new SOPS file that the user may be unable to open, so only its maker can read it back. */
  readonly isWriteOnly?: boolean;
  /** The keys that lead to one of the Secret's values. */
  slot(key: string): string[];
}

export interface DestinationRequest {
  /** Its path may hold placeholders. */
  readonly template: Reference;
  /** The folder that a relative file is taken from, if it is not to be sought. */
  readonly baseFolder?: string;
  readonly secret: SecretName;
  /** The manifest's path from the root, for `{dir}` and `{file}`. */
  readonly manifestPath?: string;
  readonly requester: Requester;
}

export async function findDestination(stores: OpenStores, request: DestinationRequest): Promise<Destination> {
  const { template, baseFolder, secret, manifestPath } = request;
  // The destination is the user's choice, whoever made the resource.
  const requester = { ...request.requester, isGiven: undefined };
  const { store, writer } = await stores.openForWriting(template.scheme);
  const scheme = writer.scheme ?? template.scheme;
  const filled = fillDestinationPath(template.path, secret, manifestPath, writer);
  if (namesVersion(store, { ...template, path: filled })) {
    throw new SecretRefError('usage', '--to takes no version, stage or label: a write always makes the newest version');
  }

  const params = new Map([...template.params, ...(writer.params ?? [])]);
  const isFile = store.reach({ scheme, path: filled, params }) === 'file';
  const path = isFile && baseFolder !== undefined ? stores.workspace.resolveBeside(filled, baseFolder) : filled;
  // Any fragment will do: it makes the store give the entry as a map.
  const newest = unpinnedReference(store, { scheme, path, params, fragment: ['key'] });
  const target = await stores.authorize(newest, requester);
  const carried = carriedParams(params, writer);
  warnOfNeededRule(stores, store, { scheme, path, params: carried }, requester);
  const hasEntryPerSecret = template.path.includes('{name}');
  const isForHelmfile = !!requester.helmfiles?.().length;
  return {
    id: entryId(target),
    writer,
    target,
    isForHelmfile,
    reference: {
      scheme,
      path: isFile ? storePathForReferences(stores.workspace, target.entry.path, path, requester) : path,
      params: carried,
    },
    slot(key) {
      const keys = hasEntryPerSecret ? [key] : [secret.namespace, secret.name, key];
      // helmfile does not undo the escapes in a reference's keys.
      const [first = '', ...rest] = isForHelmfile ? keys.map((each) => each.replace(/[^\w.~:@=-]/gu, '_')) : keys;
      return [writer.topLevelKey?.(first) ?? first, ...rest];
    },
  };
}

/** `--to` is the operator's own word, but the references that keep its role will be judged like any others. */
function warnOfNeededRule(stores: OpenStores, store: Store, { scheme, params }: Reference, requester: Requester): void {
  const guarded = [...params].filter(([name, value]) => value !== '' && (store.params[name] ?? 'open') !== 'open');
  if (guarded.length === 0 || stores.policy.hasRuleFor(scheme, requester.namespace)) return;

  const names = guarded.map(([name]) => name).join(' and ');
  const flag = `--allow '${anyPathPatternFor(scheme, new Map(guarded))}' (or SECRETREF_ALLOW)`;
  stores.context.warn(`the references keep ${names}, so hydrate needs ${flag}`);
}

/** The path for references to a store that is a file, spelled so that hydrate will find this very file. */
function storePathForReferences(workspace: Workspace, file: string, typed: string, requester: Requester): string {
  const manifestFolder = requester.folder;
  const helmfiles = requester.helmfiles?.() ?? [];
  if (vanishesWithContainer(file)) {
    throw new SecretRefError(
      'refused',
      `${file} would vanish with this container, and the values with it; mount a writable folder for it, or use a remote store or --encrypt`,
    );
  }
  const spellings = [workspace.pathFromRoot(file, manifestFolder), workspace.pathFromRoot(file), typed];
  const leadsToFile = (spelling: string): boolean => workspace.findCandidates(spelling, manifestFolder).includes(file);
  const [fromOwnRoot, ...fromCaller] = spellings;
  const path =
    helmfiles.length > 0
      ? pathForHelmfiles(workspace, file, helmfiles)
      : (fromOwnRoot ??
        fromCaller.find((each) => each !== undefined && !isAbsolute(each) && leadsToFile(each)) ??
        file);
  const rivals = workspace.findRivalPlaces(path, manifestFolder, file).filter((other) => existsSync(other));
  if (rivals.length > 0) throw ambiguousFileError([file, ...rivals]);
  return path;
}
