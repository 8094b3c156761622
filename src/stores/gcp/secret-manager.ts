import { SecretRefError } from '../../errors.js';
import { withParam } from '../../reference/reference.js';
import { appendVersion, DisabledVersion, encodeDocument, type History } from '../append-version.js';
import { fillFlatPath } from '../flat-names.js';
import type { CreateStore, Listed, Locator, Lookup, StoreContext, WriteRequest } from '../store.js';
import { SecretManagerApi, type SecretName } from './secret-manager-api.js';

const MAX_BYTES = 64 * 1024;
const NAME_RULES = { separator: '_', maxLength: 255 };
/** An id, a number, or an id within a domain such as `example.com:app`. */
const PROJECT = /^[a-z\d][a-z\d.:-]*$/i;
const SECRET = /^[\w-]{1,255}$/;

export const createSecretManagerStore: CreateStore = (context) => {
  const api = new SecretManagerApi(context);
  /** What a listing had to read, until the resolver asks for it. */
  const readAhead = new Map<string, Lookup>();

  return {
    params: { version: 'open', trim_nl: 'open', optional: 'open' },
    reach: () => 'remote',
    select({ path, params, fragment, wildcard }) {
      if (!/^[\w-]+$/.test(params.get('version') ?? 'latest')) throw malformed('version must be a number or an alias');
      const project = path.replace(/\/$/, '');
      if (wildcard && fragment?.length === 0 && PROJECT.test(project)) {
        return { entry: { path: project, params }, listing: true };
      }
      splitPath(path);
      return { entry: { path, params }, fragment };
    },
    async read(entry) {
      const known = readAhead.get(keyOf(entry));
      readAhead.delete(keyOf(entry));
      const lookup = known ?? (await api.access(nameOf(entry), entry.params.get('version')));
      return /^(?:1|t|true)$/i.test(entry.params.get('trim_nl') ?? '') ? withoutLineFeed(lookup) : lookup;
    },
    list: (entry) => listReadable(api, entry, readAhead, context),
    versions: {
      of: ({ params }) => /^\d+$/.exec(params.get('version') ?? '')?.[0],
      at: (reference, version) => withParam(reference, 'version', version),
    },
    writer: {
      path: (template, secret) => fillFlatPath(template, secret, NAME_RULES),
      async check({ entry, document }) {
        encodeDocument(document, limitsOf(entry));
      },
      write: (request) => appendVersion(historyOf(api, request), request),
    },
  };
};

/** The list does not say which secrets have a version to read, so each is tried. */
async function listReadable(
  api: SecretManagerApi,
  { path: project, params }: Locator,
  readAhead: Map<string, Lookup>,
  context: StoreContext,
): Promise<Listed[]> {
  const secrets = (await api.list(project)).filter((secret) => SECRET.test(secret));
  const listed = secrets.map(async (secret): Promise<Listed[]> => {
    const path = `${project}/${secret}`;
    try {
      const lookup = await api.access({ project, secret }, params.get('version'));
      if (lookup.found) {
        readAhead.set(keyOf({ path, params }), lookup);
        return [{ key: secret, reference: { path, params: new Map() } }];
      }
    } catch (error) {
      if (!(error instanceof DisabledVersion)) throw error;
    }
    context.warn(`${path} in Secret Manager is left out: its version is absent, disabled or destroyed`);
    return [];
  });
  return (await Promise.all(listed)).flat();
}

/** Versions are numbered in order, so a gap before ours is another writer. */
function historyOf(api: SecretManagerApi, { entry, current }: WriteRequest): History {
  const name = nameOf(entry);
  const numberOf = (lookup: Lookup): number => Number((lookup.found ? lookup.version : lookup.revision) ?? 0);
  const range = (after: number, last: number): string[] =>
    Array.from({ length: last - after }, (_, index) => String(after + index + 1));
  const start = numberOf(current);
  let known = start;
  return {
    ...limitsOf(entry),
    read: (version) => api.access(name, version),
    add: (text) => api.addVersion(name, text),
    async added(ours) {
      const after = known;
      known = Math.max(known, ours ? Number(ours) : numberOf(await api.access(name)));
      return range(after, known);
    },
    earlier: (count) => range(Math.max(start - count, 0), start),
  };
}

function limitsOf({ path }: Locator): Pick<History, 'what' | 'maxBytes'> {
  return { what: `the Secret Manager secret ${path}`, maxBytes: MAX_BYTES };
}

function nameOf({ path }: Locator): SecretName {
  const { project = process.env.GCP_PROJECT ?? '', secret } = splitPath(path);
  if (!PROJECT.test(project))
    throw malformed('it names no project; write gcpsecrets://PROJECT/SECRET or set GCP_PROJECT');
  return { project, secret };
}

function splitPath(path: string): { readonly project?: string; readonly secret: string } {
  const segments = path.split('/');
  const secret = segments.pop() ?? '';
  const project = segments.pop();
  if (segments.length > 0 || (project !== undefined && !PROJECT.test(project))) {
    throw malformed('it must have the form gcpsecrets://PROJECT/SECRET[?version=N], or gcpsecrets://PROJECT#/*');
  }
  if (!SECRET.test(secret)) throw malformed("a secret's id is 1 to 255 letters, digits, - and _");
  return { project, secret };
}

function keyOf({ path, params }: Locator): string {
  return `${path}/${params.get('version') ?? 'latest'}`;
}

function withoutLineFeed(lookup: Lookup): Lookup {
  const trims = lookup.found && lookup.value instanceof Uint8Array && lookup.value.at(-1) === 0x0a;
  return trims ? { ...lookup, value: lookup.value.slice(0, -1) } : lookup;
}

function malformed(reason: string): SecretRefError {
  return new SecretRefError('invalid-reference', `not a Secret Manager reference: ${reason}`);
}
