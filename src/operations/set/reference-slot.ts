import { SecretRefError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { didYouMean } from '../../core/util/suggest.js';
import { encodeBase64, isNullLiteral, type ValueMap, valueAt } from '../../core/value.js';
import type { Resource } from '../../manifest/resource.js';
import type { Reference } from '../../reference/reference.js';
import type { Requester } from '../../resolver/authorizer.js';
import type { Destination } from '../../resolver/destination.js';
import { authorizeNewest } from '../../resolver/entry-identity.js';
import { COMMON_PARAM_NAMES, type CommonParams } from '../../resolver/params.js';
import { nameOfStore } from '../../resolver/placed-reference.js';
import type { Resolver } from '../../resolver/resolver.js';
import { holdsText } from '../../resolver/slots.js';
import { entryId } from '../../resolver/versions.js';
import type { PlacedValue, Placement } from '../../resolver/writer.js';
import { flattenValue } from '../../yaml/json.js';

/** The place in a store that a reference reads. */
export interface ReferenceSlot {
  /** Its `slot` gives the neighbours of this one. */
  readonly destination: Destination;
  readonly slot: readonly string[];
}

export interface SlotGuards {
  /** The slot need not exist yet. */
  readonly create?: boolean;
  /** A different value in the slot stays, and is an error. */
  readonly keepsExisting?: boolean;
  readonly dryRun?: boolean;
}

export const VALUE_EXISTS_MESSAGE =
  'there is a value already, and --generate would replace it; to rotate it, pass --overwrite';

/** Gives the slot, or the reason why nothing can be written there. It calls no store. */
export async function findReferenceSlot(
  { stores }: Resolver,
  reference: Reference,
  requester: Requester,
): Promise<ReferenceSlot | string> {
  const { store } = await stores.open(reference.scheme);
  const { writer } = store;
  if (!writer) return `the store "${reference.scheme}" cannot be written to`;
  const target = await authorizeNewest(stores, reference, requester);
  const { fragment: slot = [], entry, listing } = target;
  if (slot.length === 0 || listing || reference.wildcard) return 'the reference names no single key, as #/KEY does';
  if (slot.length >= LIMITS.depth) return `the key is nested more than ${LIMITS.depth} levels deep`;
  for (const [name, value] of writer.params ?? []) {
    if (reference.params.get(name) !== value) return `only a reference with ${name}=${value} can be written to`;
  }

  const ownParams = [...target.reference.params].filter(
    ([name, value]) => value !== '' && !COMMON_PARAM_NAMES.includes(name),
  );
  // Vault takes the last segment of a path for the key, where there is no fragment.
  const path = reference.fragment ? target.reference.path : entry.path;
  const destination: Destination = {
    id: entryId(target),
    writer,
    isForHelmfile: !!requester.helmfiles?.().length,
    target: { ...target, reference: { ...target.reference, path, fragment: slot } },
    reference: { scheme: reference.scheme, path, params: new Map(ownParams) },
    slot: (key) => [...slot.slice(0, -1), key],
  };
  return { destination, slot };
}

/**
 * The text to store so that the reference gives `content`, or undefined if the reference cannot give such a value.
 * Where it `standsForBase64`, as a bare reference under `data` does, it must give the base64 of the content.
 */
export function storedTextFor(
  content: string | Uint8Array,
  { decode, encode }: CommonParams,
  { standsForBase64 = false, isForHelm = false } = {},
): string | undefined {
  const wanted = standsForBase64 && encode !== 'base64' ? encodeBase64(content) : content;
  if (decode === 'base64') return encodeBase64(wanted);
  if (typeof wanted !== 'string') return undefined;
  const isTyped = decode === 'number' || decode === 'boolean';
  return !isTyped || hasType(wanted, decode, isForHelm) ? wanted : undefined;
}

/**
 * Whether the text arrives as it is spelled when it has that type. helm and kubectl read `0123` as 83 and `1.10` as
 * 1.1. helm also reads each number as a float, and a template prints 1000000 as 1e+06 and 0.00001 as 1e-05.
 */
export function hasType(text: string, type: string, isForHelm: boolean): boolean {
  if (type !== 'number') return type === 'boolean' && /^(?:true|false)$/.test(text);
  if (!/^-?\d+(?:\.\d+)?$/.test(text) || String(Number(text)) !== text) return false;
  const size = Math.abs(Number(text));
  return isForHelm ? size === 0 || (size >= 1e-4 && size < 1e6) : size <= Number.MAX_SAFE_INTEGER;
}

/** Whether helm reads the document: it is a values file, or holds the values of a release. */
export function isReadByHelm(document: Pick<Resource, 'kind'> | undefined): boolean {
  return document?.kind === undefined || document.kind === 'HelmRelease' || document.kind === 'Application';
}

/** What the writer needs to put the text into this very slot, for every site that reads it. */
export function rotationOf(
  { destination, slot }: ReferenceSlot,
  text: string,
  guards: SlotGuards,
  onReplace: (replaced: ReplacedValue) => void,
): Pick<Placement, 'destination' | 'key' | 'value' | 'ifUsed' | 'ifDifferent' | 'requireWritable'> {
  return {
    destination,
    key: slot.at(-1) ?? '',
    value: text,
    ifUsed: 'rotate',
    ifDifferent: 'replace',
    requireWritable(document) {
      requireReplaceable(document, slot, guards);
      const stored = valueAt(document, slot);
      if (stored === undefined || isNullLiteral(stored)) return;
      const scheme = destination.writer.scheme ?? destination.reference.scheme;
      onReplace({
        key: slot.at(-1)?.replace(/~\d+$/, '') ?? '',
        content: flattenValue(stored),
        replacement: text,
        scheme,
      });
    },
  };
}

export interface ReplacedValue {
  readonly key: string;
  readonly content: string | Uint8Array;
  readonly replacement: string | Uint8Array;
  /** The kind of store that had it, unless it was encrypted in place. */
  readonly scheme?: string;
}

function requireReplaceable(document: ValueMap, slot: readonly string[], { create, keepsExisting }: SlotGuards): void {
  const stored = valueAt(document, slot);
  if (stored instanceof Map || Array.isArray(stored)) {
    throw new SecretRefError(
      'conflict',
      'the store holds a map or list here, whose values would be lost; name one key',
    );
  }
  if (stored === undefined && !create) {
    const neighbours = valueAt(document, slot.slice(0, -1));
    const suggestion = didYouMean(
      slot.at(-1) ?? '',
      neighbours instanceof Map ? [...neighbours.keys()].filter((key) => !key.includes('~')) : [],
    );
    throw new SecretRefError('not-found', `the store has no such key; to add it, pass --create${suggestion}`);
  }
  if (stored !== undefined && keepsExisting && !holdsText(stored, ''))
    throw new SecretRefError('conflict', VALUE_EXISTS_MESSAGE);
}

export function describeStored(destination: Destination, placed: PlacedValue, dryRun: boolean | undefined): string {
  const { slot, version, outcome } = placed;
  const place = `${nameOfStore(destination)}#/${slot.join('/')}${version === undefined ? '' : ` (version ${version})`}`;
  if (outcome === 'unchanged') return `unchanged, since the store has this value already: ${place}`;
  return `${dryRun ? 'would store' : 'stored'} in: ${place}`;
}
