import { dirname } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { effectiveNamespace } from '../../core/secret-name.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { asBuffer, decodeBase64, type Value } from '../../core/value.js';
import { findMentions } from '../../manifest/mentions/text-mentions.js';
import { isSecretField } from '../../manifest/secret.js';
import { encodeAs } from '../../reference/encodings.js';
import { formatReference } from '../../reference/format.js';
import type { Reference } from '../../reference/reference.js';
import type { AuthorizedReference } from '../../resolver/authorizer.js';
import { resolveText } from '../../resolver/resolve-text.js';
import { ciphertextOf, openField, type SopsField, type SopsShape, type SopsVersion } from '../../sops/index.js';
import { flattenValue } from '../../yaml/json.js';
import { isStore, readPlainField, readSites, type Site } from './sites.js';
import { asFailure, type Snapshot, type Versions } from './snapshot.js';

/** What a site, or a key of a store, gives in one snapshot. It is decrypted or fetched only when it is read. */
export interface HeldValue {
  /** It is the same in every version of its file. */
  readonly id: string;
  /** The site's file, or else the store. */
  readonly file: string;
  /** The site's key, followed by the member's if the site takes a whole map. */
  readonly key: string;
  readonly site?: Site;
  /** Where the value is kept, if that is a SOPS file. */
  readonly holder?: Holder;
  /** Values with one origin are equal, so no key is needed to tell. */
  readonly origin?: string;
  /** How many layers of base64 lie between what its holder has and the value. */
  readonly decodings?: number;
  /** The file that its reference reads, if that is no holder. */
  readonly readsFile?: string;
  /** Its reference without a version, if that is to a remote store. Without a pin it may change with no commit. */
  readonly remote?: { readonly entry: string; readonly pin: string | undefined };
  /** The store or the key that the reference names is not there. */
  readonly isMissing?: boolean;
  /** The bytes of the value, or why this user cannot have them. */
  read(): Promise<Buffer | SecretRefError>;
}

export interface Holder {
  readonly file: string;
  readonly version: SopsVersion;
  readonly field: SopsField;
}

/** How a value is named to the user. */
export interface ValueName extends Partial<Pick<Site, 'line' | 'kind' | 'name' | 'namespace'>> {
  readonly file: string;
  readonly key: string;
}

const valuesBySnapshot = new WeakMap<Snapshot, Map<string, Promise<Map<string, HeldValue>>>>();
const sitesById = new WeakMap<readonly Site[], Map<string, Site>>();
const fieldsByShape = new WeakMap<SopsShape, Map<string, SopsField[]>>();

/** The values of a file's sites by their ids, or for a store its keys. It rejects for a file that does not parse. */
export function readValues(snapshot: Snapshot, file: string): Promise<Map<string, HeldValue>> {
  const known = getOrCreate(valuesBySnapshot, snapshot, () => new Map<string, Promise<Map<string, HeldValue>>>());
  return getOrCreate(known, file, async () => {
    const sites = await readSites(snapshot, file);
    const values = (await Promise.all(sites.map((site) => valuesOfSite(snapshot, site)))).flat();
    const version = sites.length === 0 ? await snapshot.sopsVersionOf(file).catch(() => undefined) : undefined;
    if (version && isStore(file, version, snapshot.versions))
      for (const field of version.shape.fields) values.push(valueOfHolder({ file, version, field }));
    return new Map(values.map((value) => [value.id, value]));
  });
}

/**
 * The value of the same site in another snapshot, even where it stands there as plain text that is no site. `file` is
 * the name that the site's file has there.
 */
export async function findCounterpart(
  value: HeldValue,
  snapshot: Snapshot,
  file = value.file,
): Promise<HeldValue | undefined> {
  const { id } = value;
  const site = value.site && (file === value.file ? value.site : { ...value.site, file });
  const sameSite = site && indexSites(await readSites(snapshot, file)).get(site.id);
  if (sameSite) return (await valuesOfSite(snapshot, sameSite)).find((each) => each.id === id);
  if (!site) return (await readValues(snapshot, file)).get(id);
  const field = id === site.id ? await readPlainField(snapshot, site) : undefined;
  if (!field) return undefined;
  const content = site.part || !field.isExact ? await value.read() : field.text;
  if (content instanceof SecretRefError) return undefined;
  const spellings = [content, encodeAs('url', content), encodeAs('json', content.toString())];
  if (!spellings.some((spelling) => asBuffer(field.text).includes(spelling))) return undefined;
  return (await valuesOfSite(snapshot, { ...site, written: { form: 'plain', content } }))[0];
}

function indexSites(sites: readonly Site[]): Map<string, Site> {
  return getOrCreate(sitesById, sites, () => new Map(sites.map((site) => [site.id, site])));
}

/** It is undefined if that cannot be told without a key that the user lacks. */
export async function isSameContent(a: HeldValue, b: HeldValue): Promise<boolean | undefined> {
  if (a.origin !== undefined && a.origin === b.origin) return true;
  const [first, second] = await Promise.all([a.read(), b.read()]);
  return first instanceof Buffer && second instanceof Buffer ? first.equals(second) : undefined;
}

export function isInClear({ site, holder }: HeldValue): boolean {
  const content = holder?.field.content;
  // sops does not encrypt an empty value.
  return site?.written.form === 'plain'
    ? site.written.content.length > 0
    : typeof content === 'object' && content.clear !== '';
}

export function nameValue({ file, key, site }: HeldValue, versions: Versions): ValueName {
  const { line, kind, name, namespace, part, isLoose } = site ?? {};
  // `sanitize --found` stores a part under the name that `set` takes for it.
  const fullKey = part === undefined ? key : isLoose || part.startsWith(key) ? part : `${key} (${part})`;
  return { file: versions.nameOf(file), line, kind, namespace, name, key: fullKey };
}

/** Tells the keys of all SOPS files apart, whatever their version. */
export function holderId({ file, field }: Pick<Holder, 'file' | 'field'>): string {
  return `${file}#${JSON.stringify(field.path)}`;
}

export function valueOfHolder(holder: Holder, decodings = 0): HeldValue {
  const { file, version, field } = holder;
  const ciphertext = ciphertextOf(version, field);
  return {
    id: field.path.join('\0'),
    file,
    key: field.path.join('/'),
    holder,
    decodings,
    origin: decodings === 0 ? ciphertext : ciphertext && `${decodings} ${ciphertext}`,
    read: readOnce(decodings, async () =>
      typeof field.content === 'number' ? openField(version, field, await field.lock.open()) : field.content.clear,
    ),
  };
}

async function valuesOfSite(snapshot: Snapshot, site: Site): Promise<HeldValue[]> {
  const { id, file, key, written, isBase64 } = site;
  const place = { id, file, key, site };
  switch (written.form) {
    case 'plain':
    case 'frame':
      return [{ ...place, read: readOnce(0, async () => written.content) }];
    case 'encrypted':
      return [{ ...valueOfHolder({ file, ...written }, Number(isBase64 ?? 0)), ...place }];
    case 'nested': {
      const read = readOnce(Number(isBase64 ?? 0), () =>
        resolveText(snapshot.resolver, written.text, requesterOf(site)),
      );
      const inner = findMentions(written.text, true).flatMap(({ reference }) => reference ?? []);
      const targets = await Promise.all(
        inner.map((each) => snapshot.resolver.authorize(each, requesterOf(site)).catch(asFailure)),
      );
      const blobs = targets.map((target) => blobOf(snapshot, target));
      return [{ ...place, read, origin: [written.text, ...blobs].join(' ') }];
    }
    case 'reference':
      return valuesOfReference(snapshot, site, written.reference);
  }
}

/** `encode` only fits a value to its place, so it is left out. */
async function valuesOfReference(snapshot: Snapshot, site: Site, written: Reference): Promise<HeldValue[]> {
  const { id, file, key } = site;
  const { params, fragment = [] } = written;
  const isStoredAsBase64 = Number(site.isBase64 === true && !params.get('encode')?.endsWith('base64'));
  const holders = await findHolders(snapshot, site, written).catch((error: unknown) => asFailure(error) && []);
  if (holders.length > 0 || site.isLoose) {
    const decodings = isStoredAsBase64 + Number(params.get('decode') === 'base64');
    return holders.map((holder) => {
      const member = holder.version.shape.format === 'binary' ? [] : holder.field.path.slice(fragment.length);
      return {
        ...valueOfHolder(holder, decodings),
        id: [id, ...member].join('\0'),
        key: [...(member.length > 0 && site.kind === 'Secret' && isSecretField(key) ? [] : [key]), ...member].join('.'),
        file,
        site,
      };
    });
  }

  const reference = { ...written, params: new Map([...params].filter(([name]) => name !== 'encode')) };
  const requester = requesterOf(site);
  const target = await snapshot.resolver.authorize(reference, requester).catch(asFailure);
  const { reach, store, entry } = target instanceof SecretRefError ? ({} as Partial<AuthorizedReference>) : target;
  const versions = store?.versions;
  // One resolver for all snapshots logs in once. Only it reads a reference without a pin, as that is today.
  const resolver = reach === 'remote' ? snapshot.versions.resolver : snapshot.resolver;
  const read = readOnce(isStoredAsBase64, async () => (await resolver.follow(reference, requester)).value);
  const failure = reach === 'file' ? await read() : undefined;
  const remote = {
    entry: formatReference(versions?.at(reference, undefined) ?? reference),
    pin: versions?.of(reference),
  };
  return [
    {
      ...{ id, file, key, site, read },
      origin: `${isStoredAsBase64} ${formatReference(reference)} ${blobOf(snapshot, target)}`,
      readsFile: reach === 'file' ? entry?.path : undefined,
      remote: reach === 'remote' ? remote : undefined,
      isMissing: failure instanceof SecretRefError && failure.code === 'not-found',
    },
  ];
}

/** The blob of the file that a reference reads, if it reads one. */
function blobOf(snapshot: Snapshot, target: AuthorizedReference | SecretRefError): string {
  return target instanceof SecretRefError || target.reach !== 'file' ? '' : (snapshot.blobAt(target.entry.path) ?? '');
}

/** The keys of the snapshot's SOPS file that a reference reads. The resolver is left with any other reference. */
async function findHolders(snapshot: Snapshot, site: Site, reference: Reference): Promise<Holder[]> {
  const { scheme, path, params, fragment = [] } = reference;
  const { resolver, sopsVersions } = snapshot.versions;
  const { store } = await resolver.stores.open(scheme);
  const [file, ...others] = store.opensSopsFiles ? snapshot.workspace.findCandidates(path, dirname(site.file)) : [];
  if (file === undefined || others.length > 0) return [];
  const aws = { profile: params.get('profile'), roleArn: params.get('role_arn') };
  if ((aws.profile || aws.roleArn) && !sopsVersions.awsByFile.has(file)) {
    // The policy may refuse the role.
    await snapshot.resolver.authorize(reference, requesterOf(site));
    sopsVersions.awsByFile.set(file, aws);
  }
  const version = await snapshot.sopsVersionOf(file);
  return version ? fieldsUnder(version.shape, fragment).map((field) => ({ file, version, field })) : [];
}

export function fieldsUnder(shape: SopsShape, path: readonly string[]): readonly SopsField[] {
  const index = getOrCreate(fieldsByShape, shape, () => {
    const byPath = new Map<string, SopsField[]>();
    for (const field of shape.fields.filter(({ isInFirstDocument }) => isInFirstDocument)) {
      for (let length = 0; length <= field.path.length; length++)
        getOrCreate(byPath, field.path.slice(0, length).join('\0'), () => []).push(field);
    }
    return byPath;
  });
  return index.get(path.join('\0')) ?? [];
}

/** An old commit is trusted no more than a manifest, so the policy holds. */
function requesterOf({ file, namespace }: Site): { folder: string; namespace: string } {
  return { folder: dirname(file), namespace: effectiveNamespace(namespace) };
}

/** `decodings` says how many layers of base64 lie between what is stored and the value. */
function readOnce(decodings: number, fetch: () => Promise<Value>): HeldValue['read'] {
  const decode = (value: Value): Buffer => {
    let bytes = asBuffer(flattenValue(value));
    for (let layer = 0; layer < decodings; layer++) bytes = decodeBase64(bytes.toString()) ?? bytes;
    return bytes;
  };
  let reading: Promise<Buffer | SecretRefError> | undefined;
  return () => (reading ??= fetch().then(decode, asFailure));
}
