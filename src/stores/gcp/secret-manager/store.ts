import { parseGoBoolean } from '../../../core/util/go-boolean.js';
import { type Reference, withParam } from '../../../reference/reference.js';
import { ListingCache } from '../../shared/listing-cache.js';
import { TAG_PARAMS } from '../../shared/tags.js';
import type { EntryLocator, EntryLookup, EntrySelection, ListedSecret, Store, StoreContext } from '../../store.js';
import { GoogleSecretManagerClient } from './client.js';
import { readProjectSecrets } from './list.js';
import { isGoogleProject, parseGoogleSecretId, requireVersionOrAlias, splitGoogleSecretPath } from './names.js';
import { readGoogleSecret } from './read.js';
import { createGoogleSecretWriter } from './write.js';

const LINE_FEED = 0x0a;

/** `gcpsecrets://PROJECT/SECRET`: Google Secret Manager. */
export function createGoogleSecretManagerStore(context: StoreContext): Store {
  const client = new GoogleSecretManagerClient(context);
  const listed = new ListingCache();

  async function read(entry: EntryLocator): Promise<EntryLookup> {
    const { path, params } = entry;
    const lookup =
      listed.get(listingKey(entry)) ??
      (await readGoogleSecret(client, parseGoogleSecretId(path), params.get('version')));
    return parseGoBoolean(params.get('trim_nl') ?? '') ? withoutFinalLineFeed(lookup) : lookup;
  }

  async function list({ path: project, params }: EntryLocator): Promise<ListedSecret[]> {
    const secrets = await readProjectSecrets(client, project, params.get('version'));
    return secrets.map(([key, lookup]) => {
      const path = `${project}/${key}`;
      listed.set(listingKey({ path, params }), lookup);
      return { key, reference: { path, params: new Map() } };
    });
  }

  return {
    params: { version: 'open', trim_nl: 'open', optional: 'open', kms_key_id: 'open', ...TAG_PARAMS },
    reach: () => 'remote',
    select: selectSecret,
    read,
    list,
    versions: {
      params: ['version'],
      of: ({ params }) => /^\d+$/.exec(params.get('version') ?? '')?.[0],
      at: (reference, version) => withParam(reference, 'version', version),
    },
    writer: createGoogleSecretWriter(client),
  };
}

function selectSecret({ path, params, fragment, wildcard }: Reference): EntrySelection {
  requireVersionOrAlias(params.get('version') ?? 'latest');
  const project = path.replace(/\/$/, '');
  const isListing = wildcard && fragment?.length === 0 && isGoogleProject(project);
  if (isListing) return { entry: { path: project, params }, listing: true };
  splitGoogleSecretPath(path);
  return { entry: { path, params }, fragment };
}

function listingKey({ path, params }: EntryLocator): string {
  return `${path}/${params.get('version') ?? 'latest'}`;
}

function withoutFinalLineFeed(lookup: EntryLookup): EntryLookup {
  if (!lookup.found || !(lookup.value instanceof Uint8Array)) return lookup;
  return lookup.value.at(-1) === LINE_FEED ? { ...lookup, value: lookup.value.slice(0, -1) } : lookup;
}
