import { SecretRefError } from '../../core/errors.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import type { Reference } from '../../reference/reference.js';
import type { CreateStore, StoreContext } from '../store.js';
import { ValsBatch } from './batch.js';

/** This parameter holds the whole reference as vals gets it. It may hold a token, and an entry's path could be printed. */
const VALS_REFERENCE_PARAM = 'secret reference';

/** Every delegated scheme of one resolver shares a batch. */
const batches = new WeakMap<StoreContext, ValsBatch>();

/** The store of the schemes that only vals can read. */
export const createDelegatedStore: CreateStore = (context) => {
  const batch = getOrCreate(batches, context, () => new ValsBatch(context));
  return {
    params: {},
    anyParams: true,
    presenceParams: ['env_*'],
    reach: () => ({ guarded: 'is handed to the vals program, which may contact any address with your credentials' }),
    select(reference) {
      const params = new Map([[VALS_REFERENCE_PARAM, formatForVals(reference)]]);
      // vals has no `#/*`, so it is asked for the map itself.
      return { entry: { path: reference.path, params }, fragment: reference.wildcard ? [] : undefined };
    },
    read: ({ params }) => batch.resolve(params.get(VALS_REFERENCE_PARAM) ?? ''),
  };
};

/**
 * The reference that the policy has judged, in a spelling that vals can read in only that way. With no `+` and no
 * white space in it, it cannot end early or hold another.
 */
export function formatForVals({ scheme, path, params, fragment: pieces = [] }: Reference): string {
  // Some providers paste the decoded path into a URL, where it is decoded once more.
  if (/(?:^|\/)(?:\.|%2e){1,2}(?:\/|$)/i.test(path))
    throw cannotDelegateError('its path may not hold "." or ".." segments');
  if (/^[^/]*@/.test(path))
    throw cannotDelegateError('its first segment may not hold @, since vals reads only what follows it');
  const query = [...params].map((pair) => pair.map((text) => encodeURIComponent(text)).join('=')).join('&');
  // vals does not decode a fragment, so there is no way to escape these.
  const hasSpecialCharacter = pieces.some((piece) => /[+%#/\s\x00-\x1f\x7f-\x9f]/.test(piece));
  const hasSpecialEnd = /[",]$/.test(pieces.at(-1) ?? '');
  if (hasSpecialCharacter || hasSpecialEnd) {
    throw cannotDelegateError('a key in its fragment may not hold + % # / or white space, nor end in " or ,');
  }
  const rest = [
    path.replace(/[^\w.~/:@=$!*()&;[\]-]+/g, encodeURIComponent),
    query && `?${query}`,
    pieces.length > 0 ? `#/${pieces.join('/')}` : '',
  ].join('');
  if (rest.length < 2) throw cannotDelegateError('at least two characters must follow ://');
  return `${scheme}://${rest}`;
}

function cannotDelegateError(reason: string): SecretRefError {
  return new SecretRefError('invalid-reference', `the reference cannot be handed to vals: ${reason}`);
}
