import type { ValueMap } from '../../../core/value.js';
import { isArn } from '../../../reference/parse.js';
import { type Reference, withParam } from '../../../reference/reference.js';
import { readAllPages } from '../../http/pages.js';
import { ListingCache } from '../../shared/listing-cache.js';
import type {
  EntryLocator,
  EntryLookup,
  EntrySelection,
  ListedSecret,
  Store,
  StoreContext,
  StoreEntry,
} from '../../store.js';
import { AWS_ACCESS_PARAMS, awsAccessKey, invalidReferenceError, parseAwsAccess } from '../access.js';
import { readInBatches } from '../batch.js';
import { AWS_WRITE_PARAMS } from '../write-options.js';
import { parseTier } from './attributes.js';
import { openSsmClient, type SsmClient } from './client.js';
import { formatParameterId, parseParameterId, pinnedParameterVersion, withoutSelector } from './names.js';
import { PARAMETER_BATCH_SIZE, readParameter, readParameterBatch, toParameterEntry } from './read.js';
import { createParameterWriter } from './write.js';

const PAGE_SIZE = 10;

interface PathOptions {
  readonly recursive: boolean;
}

/** Marks an entry that stands for the parameters under its path. No reference can carry it. */
const TREE_PARAM = '#tree';

/** `awsssm://NAME`: AWS Systems Manager Parameter Store. */
export function createParameterStore(context: StoreContext): Store {
  // A listing brings the values along, so the read that follows it needs neither a call nor another permission.
  const listed = new ListingCache();

  async function read(entry: EntryLocator): Promise<EntryLookup> {
    const ssm = await openSsmClient(context, entry);
    const id = parseParameterId(entry);
    if (!entry.params.has(TREE_PARAM)) return readParameter(ssm, id);
    return readParameterTree(ssm, id.name, { recursive: entry.params.has('recursive') });
  }

  function readMany(entries: readonly EntryLocator[]): Promise<EntryLookup>[] {
    const findListed = (entry: EntryLocator): EntryLookup | undefined =>
      entry.params.has(TREE_PARAM) ? undefined : listed.get(listingKey(entry));
    return readInBatches(entries, {
      batchSize: PARAMETER_BATCH_SIZE,
      groupOf: (entry) => (entry.params.has(TREE_PARAM) || findListed(entry) ? undefined : awsAccessKey(entry)),
      readBatch: async (batch) =>
        readParameterBatch(await openSsmClient(context, batch[0]), batch.map(parseParameterId)),
      readOne: async (entry) => findListed(entry) ?? read(entry),
    });
  }

  async function list(folder: EntryLocator): Promise<ListedSecret[]> {
    const ssm = await openSsmClient(context, folder);
    const children = await readParametersUnder(ssm, parseParameterId(folder).name, { recursive: false });
    return [...children].map(([key, lookup]) => {
      const path = `${folder.path.replace(/\/+$/, '')}/${key}`;
      listed.set(listingKey({ path, params: folder.params }), lookup);
      return { key, reference: { path, params: new Map() } };
    });
  }

  return {
    params: {
      ...AWS_ACCESS_PARAMS,
      ...AWS_WRITE_PARAMS,
      version: 'open',
      mode: 'open',
      recursive: 'open',
      tier: 'open',
    },
    reach: () => 'remote',
    select: selectParameter,
    read,
    readMany,
    list,
    versions: {
      params: ['version'],
      of: (reference) => (selectsTree(reference) ? undefined : pinnedParameterVersion(reference)),
      at: (reference, version) =>
        withParam({ ...reference, path: withoutSelector(reference.path) }, 'version', version),
    },
    writer: createParameterWriter(context),
  };
}

function listingKey(entry: EntryLocator): string {
  return `${formatParameterId(parseParameterId(entry))} ${awsAccessKey(entry)}`;
}

function selectParameter(reference: Reference): EntrySelection {
  const { path, params, fragment } = reference;
  parseAwsAccess(params, path);
  parseTier(params);
  // Without the parameters that make no difference, more references share an entry.
  const entry = withParam(withParam({ path, params }, 'mode'), 'recursive');
  if (selectsTree(reference)) return selectTree(reference, withParam(entry, 'version'));
  parseParameterId(entry);
  return { entry, fragment };
}

function selectTree({ params, fragment, wildcard }: Reference, folder: EntryLocator): EntrySelection {
  if (parseParameterId(folder).selector || isArn(folder.path)) {
    throw invalidReferenceError(
      'the fragment names a parameter under the path; for a key inside one parameter add mode=singleparam',
    );
  }
  const tree = withParam(folder, TREE_PARAM, 'true');
  if (params.get('recursive') === 'true') return { entry: withParam(tree, 'recursive', 'true'), fragment };
  const isListing = wildcard && fragment?.length === 0;
  return isListing ? { entry: folder, listing: true } : { entry: tree, fragment };
}

/** As in vals, a fragment names a parameter under the path unless the reference has `mode=singleparam`. */
function selectsTree({ params, fragment }: Reference): boolean {
  return fragment !== undefined && params.get('mode') !== 'singleparam';
}

/** Reads the parameters under a path, sorted by their names below it. */
async function readParametersUnder(
  ssm: SsmClient,
  path: string,
  { recursive }: PathOptions,
): Promise<Map<string, StoreEntry>> {
  const folder = path.replace(/\/+$/, '');
  const Path = folder || '/';
  const parameters = await readAllPages(ssm.where, async (NextToken) => {
    const input = { Path, Recursive: recursive, WithDecryption: true, MaxResults: PAGE_SIZE, NextToken };
    const page = await ssm.send('GetParametersByPath', Path, input);
    return { items: page.Parameters, next: page.NextToken };
  });
  const prefix = `${folder}/`;
  const children = parameters.flatMap((parameter): [string, StoreEntry][] => {
    // A parameter at the top level may have been created without its slash.
    const name = (parameter.Name ?? '').replace(/^\/?/, '/');
    return name.startsWith(prefix) ? [[name.slice(prefix.length), toParameterEntry(ssm, parameter)]] : [];
  });
  return new Map(children.sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** Reads the parameters under a path as nested maps. A name that is both a value and a parent is the parent. */
async function readParameterTree(ssm: SsmClient, path: string, options: PathOptions): Promise<EntryLookup> {
  const tree: ValueMap = new Map();
  for (const [name, { value }] of await readParametersUnder(ssm, path, options)) {
    const parents = name.split('/');
    const leaf = parents.pop() ?? '';
    parents.reduce(ensureInnerMap, tree).set(leaf, value);
  }
  if (tree.size > 0) return { found: true, value: tree };
  const hint = 'for a key inside one parameter add mode=singleparam';
  return { found: false, message: `${ssm.where} has no parameters under ${path} (${hint})` };
}

function ensureInnerMap(map: ValueMap, key: string): ValueMap {
  const existing = map.get(key);
  const inner: ValueMap = existing instanceof Map ? existing : new Map();
  map.set(key, inner);
  return inner;
}
