import type { SecretListEntry } from '@aws-sdk/client-secrets-manager';
import { SecretRefError } from '../../../core/errors.js';
import { Literal, type Value } from '../../../core/value.js';
import { isArn } from '../../../reference/parse.js';
import { type Reference, withParam } from '../../../reference/reference.js';
import { readAllPages } from '../../http/pages.js';
import { parseDocumentOrEmpty } from '../../shared/document.js';
import type { EntryLocator, EntryLookup, EntrySelection, ListedSecret, Store, StoreContext } from '../../store.js';
import { AWS_ACCESS_PARAMS, invalidReferenceError, parseAwsAccess } from '../access.js';
import { AwsRefusalError, isPermissionDenied } from '../errors.js';
import { AWS_WRITE_PARAMS } from '../write-options.js';
import { openSecretsManagerClient } from './client.js';
import { CURRENT_STAGE, readSecrets } from './read.js';
import { createSecretsManagerWriter } from './write.js';

/** Marks an entry that is read for a fragment. No reference can carry it, as the store does not declare it. */
const WANTS_MAP_PARAM = '#map';
const META_KEY = 'github.com/helmfile/vals';

/** The map that an entry's `NAME/meta` describes, or undefined if there is no such list. */
type MetaMap = Promise<EntryLookup | undefined>;

const PAGE_SIZE = 100;

const SECRET_ARN = /^[\w/+=.@:!-]{1,2048}$/;
const SECRET_NAME = /^[\w/+=.@!-]{1,512}$/;

/** `awssecrets://NAME` or `awssecrets://ARN`: AWS Secrets Manager. */
export function createSecretsManagerStore(context: StoreContext): Store {
  return {
    params: { ...AWS_ACCESS_PARAMS, ...AWS_WRITE_PARAMS, version_id: 'open', version_stage: 'open' },
    reach: () => 'remote',
    select: selectSecret,
    read: (entry) => readSecretsOrMetaMaps(context, [entry])[0] as Promise<EntryLookup>,
    readMany: (entries) => readSecretsOrMetaMaps(context, entries),
    list: (entry) => listSecrets(context, entry),
    versions: {
      params: ['version_id', 'version_stage'],
      of: ({ params }) => params.get('version_id') || undefined,
      at: (reference, version) => withParam(withParam(reference, 'version_stage'), 'version_id', version),
    },
    writer: createSecretsManagerWriter(context),
  };
}

function selectSecret({ path, params, fragment, wildcard }: Reference): EntrySelection {
  const pathPattern = isArn(path) ? SECRET_ARN : SECRET_NAME;
  if (!pathPattern.test(path)) {
    throw invalidReferenceError("the path must be a secret's ARN, or its name: up to 512 letters, digits and /_+=.@-");
  }
  parseAwsAccess(params, path);
  const entry = { path, params };
  const isListing = wildcard && fragment?.length === 0 && path.endsWith('/');
  if (!isListing) return { entry: fragment ? withParam(entry, WANTS_MAP_PARAM, 'true') : entry, fragment };
  if (isArn(path)) {
    throw invalidReferenceError('secrets are listed by name, not by ARN; for another account add role_arn=');
  }
  return { entry, listing: true };
}

/** Lists the secrets directly under a path that ends in a slash, less those that have no value yet. */
async function listSecrets(context: StoreContext, folder: EntryLocator): Promise<ListedSecret[]> {
  const client = await openSecretsManagerClient(context, folder);
  const Filters = [{ Key: 'name' as const, Values: [folder.path] }];
  const matches = await readAllPages(client.where, async (NextToken) => {
    const page = await client.send('ListSecrets', folder.path, { Filters, MaxResults: PAGE_SIZE, NextToken });
    return { items: page.SecretList, next: page.NextToken };
  });
  const children = matches.filter(({ Name = '', DeletedDate }) => !DeletedDate && isChildOf(folder.path, Name));

  const emptyNames = await findEmptySecrets(context, folder, children);
  for (const name of emptyNames) context.warn(`${name} in Secrets Manager is left out: it has no value yet`);
  return children
    .map(({ Name = '' }) => Name)
    .filter((path) => !emptyNames.includes(path))
    .map((path) => ({ key: path.slice(folder.path.length), reference: { path, params: new Map() } }));
}

function isChildOf(folder: string, name: string): boolean {
  return name.startsWith(folder) && /^[^/]+$/.test(name.slice(folder.length));
}

/** The list can be five minutes behind, so a secret that it shows as empty is read to make sure. */
async function findEmptySecrets(
  context: StoreContext,
  { params }: EntryLocator,
  secrets: readonly SecretListEntry[],
): Promise<string[]> {
  const suspects = secrets.filter((secret) => !listsCurrentVersion(secret)).map(({ Name = '' }) => Name);
  const entries = suspects.map((path) => ({ path, params }));
  const lookups = await Promise.all(readSecrets(context, entries));
  return suspects.filter((_name, index) => !lookups[index]?.found);
}

function listsCurrentVersion({ SecretVersionsToStages = {} }: SecretListEntry): boolean {
  return Object.values(SecretVersionsToStages).some((stages) => stages.includes(CURRENT_STAGE));
}

/** Reads secrets. Where a map is wanted and the secret is absent, vals lets `NAME/meta` list its parts, `NAME/ITEM`. */
function readSecretsOrMetaMaps(context: StoreContext, entries: readonly EntryLocator[]): Promise<EntryLookup>[] {
  const lookups = readSecrets(context, entries);
  const metaMaps = Promise.allSettled(lookups).then((outcomes) => {
    const absentEntries = entries.filter((entry, index) => mayBeMetaMap(entry) && looksAbsent(outcomes[index]));
    return readMetaMaps(context, absentEntries);
  });
  return entries.map(async (entry, index) => {
    const metaMap = (await metaMaps).get(entry);
    return (await metaMap) ?? (lookups[index] as Promise<EntryLookup>);
  });
}

function mayBeMetaMap({ params }: EntryLocator): boolean {
  return params.has(WANTS_MAP_PARAM) && !params.has('version_id');
}

/** A policy that grants only `NAME/*` makes the absent secret look denied, so that counts too. */
function looksAbsent(outcome: PromiseSettledResult<EntryLookup> | undefined): boolean {
  return outcome?.status === 'fulfilled' ? !outcome.value.found : isPermissionDenied(outcome?.reason);
}

function readMetaMaps(context: StoreContext, entries: readonly EntryLocator[]): Map<EntryLocator, MetaMap> {
  const metaEntries = entries.map((entry) => childEntry(entry, 'meta'));
  const metaLookups = readSecrets(context, metaEntries);
  return new Map(entries.map((entry, index) => [entry, assembleMap(context, entry, metaLookups[index])]));
}

async function assembleMap(context: StoreContext, entry: EntryLocator, metaLookup?: Promise<EntryLookup>): MetaMap {
  const meta = await metaLookup?.catch((error: unknown) => {
    if (!(error instanceof AwsRefusalError)) throw error;
  });
  const items = meta ? parseDocumentOrEmpty(meta).get(META_KEY) : undefined;
  if (items === undefined) return undefined;
  const names = Array.isArray(items) ? items.map(parseItemName) : undefined;
  if (!names?.every((name) => name !== undefined)) throw brokenMetaError(entry, 'does not hold a list of names');

  const childEntries = names.map((name) => childEntry(entry, name));
  const children = await Promise.all(readSecrets(context, childEntries));
  const value = new Map<string, Value>();
  for (const [index, name] of names.entries()) {
    const child = children[index];
    if (!child?.found) throw brokenMetaError(entry, `lists ${name}, which does not exist`);
    value.set(name, child.value);
  }
  return { found: true, value };
}

function parseItemName(item: Value): string | undefined {
  const name = item instanceof Literal ? item.text : item;
  if (typeof name !== 'string' || !/^[\w/+=.@-]{1,512}$/.test(name)) return undefined;
  return name.replace(/^\/+/, '');
}

function childEntry({ path, params }: EntryLocator, name: string): EntryLocator {
  return { path: `${path.replace(/\/+$/, '')}/${name}`, params };
}

function brokenMetaError(entry: EntryLocator, fault: string): SecretRefError {
  const { path } = childEntry(entry, 'meta');
  return new SecretRefError('invalid-input', `${path} ${fault}; correct its list ${META_KEY}`);
}
