import { SecretRefError } from '../../errors.js';
import type { Reference } from '../../reference/reference.js';
import { fieldAt } from '../rest.js';
import type { Locator, Lookup, Store, StoreContext } from '../store.js';
import { splitAddress } from './address.js';
import { type Backend, readBackend } from './backend.js';
import { createSources, type Source, type StateScheme } from './sources.js';
import { indexState, lookUp, parseState } from './state.js';

/** An entry is a whole state, indexed by address, and the fragment is one address. */
export function createStateStore(scheme: StateScheme, context: StoreContext): Store {
  const sources = createSources(context);
  const source = sources[scheme];

  async function read(entry: Locator): Promise<Lookup> {
    const fetched = await source.fetch(entry);
    if (!fetched.found) return fetched;
    const state = parseState(fetched.value, entry.path);
    const block = fieldAt(state, 'backend');
    if (!block) return { found: true, value: indexState(state, entry.path) };

    const backend = readBackend(block, scheme === 'tfstate' ? entry.path : undefined);
    const followed = await follow(backend, sources[backend.scheme], entry, context);
    if (!followed.found) return followed;
    return { found: true, value: indexState(parseState(followed.value, backend.path), backend.path) };
  }

  return {
    params: source.params,
    reach: (reference) => source.reach(split(reference, source).location),
    select(reference) {
      const { location, address } = split(reference, source);
      source.reach(location);
      return { entry: { path: location, params: reference.params }, fragment: [address] };
    },
    extract: (index, [address = '']) => (index instanceof Map ? lookUp(index, address) : undefined),
    read,
  };
}

function follow(backend: Backend, source: Source, from: Locator, context: StoreContext): Promise<Lookup> {
  const { scheme, path, keys, ignored } = backend;
  if (/[\x00-\x1f\x7f-\x9f]/.test(path)) {
    throw new SecretRefError('invalid-input', "the state's backend names a location with a control character in it");
  }
  source.reach(path);
  context.requireAllowed({ scheme, path, params: backend.params }, 'is the backend that a state file names');
  if (ignored) context.warn(`${from.path}: the backend's ${ignored} is not used; your own credentials are`);
  return source.fetch({ path, params: new Map([...backend.params, ...from.params]) }, keys);
}

function split({ scheme, path, fragment }: Reference, source: Source): { location: string; address: string } {
  const parts = splitAddress(path);
  if (parts && !fragment) return parts;
  throw new SecretRefError(
    'invalid-reference',
    `it must have the form ${scheme}://${source.form}/ADDRESS, with no fragment; ` +
      'an address is such as output.db.password or aws_instance.web[0].tags["Name"]',
  );
}
