import { basename, dirname } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { formatFieldPath, type KeyPath } from '../../core/field-path.js';
import { pathBelow } from '../../core/project.js';
import { findLineStarts, Report } from '../../core/report.js';
import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { countUpTo } from '../../core/util/sorted.js';
import { isPublicKey } from '../../functions/pipeline/finds.js';
import { runStages } from '../../functions/pipeline/run-stages.js';
import type { Stage, StageContext } from '../../functions/pipeline/stage.js';
import { embeddedValueOf, exposureOf } from '../../functions/secrets/secret-values.js';
import { isEnvFileName, parseEnvFile } from '../../manifest/embedded/env-file.js';
import { keyedScalarsOf } from '../../manifest/embedded/keyed-secrets.js';
import { entryContent } from '../../manifest/entry-content.js';
import { isYamlOrJson } from '../../manifest/file-names.js';
import { isLoneReference } from '../../manifest/mentions/file-mentions.js';
import { findMentions } from '../../manifest/mentions/text-mentions.js';
import { mayDefineSecret, mayHoldReferences, mayHoldValues } from '../../manifest/parse-filters.js';
import { readResources } from '../../manifest/read.js';
import { isExemptKind, isIgnored, isSecret, type Resource } from '../../manifest/resource.js';
import { isSecretField, secretEntries } from '../../manifest/secret.js';
import { findReferences, textAround, unnestedUri } from '../../reference/find.js';
import { hasReferenceMarker } from '../../reference/markers.js';
import type { Reference } from '../../reference/reference.js';
import { ciphertextOf, type SopsField, type SopsVersion } from '../../sops/index.js';
import { textAt } from '../../yaml/tree.js';
import type { InputSource } from '../input.js';
import type { Snapshot, Versions } from './snapshot.js';
import { type StageInput, toStageInput } from './stage-input.js';

/** A place in a file where a value stands. */
export interface Site extends Field {
  /** It is the same in every version of the file. */
  readonly id: string;
  readonly written: Written;
  /** The name of a reference that is only a part of its field, such as the password of a URL. */
  readonly part?: string;
}

/** A key of a Secret or a generator, a line of an env file, or a string of any other document. */
interface Field {
  readonly file: string;
  readonly line: number;
  /** A generator or a patch counts as the Secret that it makes. A file of values has none of these. */
  readonly kind?: string;
  readonly name?: string;
  readonly namespace?: string;
  /** As `get` and `set` take it. */
  readonly key: string;
  /** The project has declared it to be no secret, or the resource is to be ignored. */
  readonly isPublic: boolean;
  /** Its text is, or will be, the base64 of the value. */
  readonly isBase64?: boolean;
  /** It stands in a script or some other text, which may only speak of a reference. */
  readonly isLoose?: boolean;
}

export type Written =
  | { readonly form: 'plain'; readonly content: string | Uint8Array }
  /** What is written out and is no value: the text around references, or a placeholder for another tool. */
  | { readonly form: 'frame'; readonly content: string }
  | { readonly form: 'reference'; readonly reference: Reference }
  | { readonly form: 'nested'; readonly text: string }
  | { readonly form: 'encrypted'; readonly version: SopsVersion; readonly field: SopsField };

const sitesByVersion = new WeakMap<Versions, Map<string, Promise<Site[]>>>();

/** The sites of one file, which are those that `check` and `get` see. It rejects for a file that does not parse. */
export async function readSites(snapshot: Snapshot, file: string): Promise<Site[]> {
  const { versions } = snapshot;
  const blob = snapshot.blobAt(file);
  if (blob === undefined) return [];
  const kustomizations = await snapshot.kustomizationsNaming(file);
  const known = getOrCreate(sitesByVersion, versions, () => new Map<string, Promise<Site[]>>());
  const place = [file, ...kustomizations.map(({ realPath = '' }) => snapshot.blobAt(realPath))].join('\0');
  return getOrCreate(known, `${place}\0${blob}`, async () => {
    const source = await versions.sourceOf(file, blob);
    const version = source.decodeError ? undefined : await versions.sopsVersionOf(file, blob, source.text);
    if (!version && kustomizations.length === 0 && !mayHaveSites(source, versions)) return [];
    const isOnlyStore = version !== undefined && isStore(file, version, versions);
    if (isOnlyStore && kustomizations.length === 0) return [];
    // Most files of the work tree are as the last commit has them.
    return getOrCreate(known, `${place}\0\0${source.decodeError ? blob : source.text}`, async () => {
      const input = toStageInput(source, kustomizations, snapshot);
      if (isOnlyStore && !input.generatorUse) return [];
      const isFlat = version && (input.generatorUse || !['yaml', 'json'].includes(version.shape.format));
      return isFlat ? sitesOfFlatFile(input, version, versions) : sitesOfDocuments(input, version, versions);
    });
  });
}

function mayHaveSites({ text, realPath = '', folder, decodeError }: InputSource, { model }: Versions): boolean {
  if (hasReferenceMarker(text)) return true;
  if (!isYamlOrJson(realPath) || decodeError) return false;
  const project = model.projectAt(folder);
  return (
    mayDefineSecret(text) ||
    /target/.test(text) ||
    project.valueKeysOf(pathBelow(project.root, realPath) ?? '').length > 0
  );
}

/** Any other SOPS file may be deployed as it is, as by helm-secrets, and so its own keys are sites. */
export function isStore(file: string, { shape }: SopsVersion, { model }: Versions): boolean {
  if (shape.isManifest || !shape.isWrittenAsStore) return false;
  const project = model.projectAt(dirname(file));
  // Our own keys are a namespace, a name and a key.
  const hasOwnLayout = shape.fields.every(({ path }) => path.length === 3);
  return !isYamlOrJson(file) || hasOwnLayout || project.isDestination(pathBelow(project.root, file) ?? '');
}

/** An env, INI or binary file that is encrypted, or any encrypted file of a generator. */
function sitesOfFlatFile(
  { sources: [source], generatorUse: use }: StageInput,
  version: SopsVersion,
  { model }: Versions,
): Site[] {
  const { realPath: file = '', text } = source;
  const secret = use && { kind: 'Secret', name: use.generator.name, namespace: use.generator.namespace };
  const lineStarts = findLineStarts(text);
  let offset = 0;
  return version.shape.fields.map((field) => {
    const key = version.shape.format === 'binary' ? (use?.file.key ?? basename(file)) : field.path.join('.');
    offset = Math.max(offset, text.indexOf(ciphertextOf(version, field) ?? '', offset));
    const line = countUpTo(lineStarts, offset, (start) => start);
    return toSite(
      { ...secret, file, line, key, isPublic: isPublicKey(model, source, [key]) },
      { form: 'encrypted', version, field },
    );
  });
}

async function sitesOfDocuments(
  input: StageInput,
  version: SopsVersion | undefined,
  versions: Versions,
): Promise<Site[]> {
  const { sources, surroundingFiles } = input;
  const [{ text, realPath: file = '' }] = sources;
  const lineStarts = findLineStarts(text);
  const encrypted = new Map(version?.shape.fields.map((field) => [ciphertextOf(version, field), field]));
  const sites = new Map<string, Site>();
  const stage: Stage = {
    parseFilter: (document) => mayHoldValues(document) || mayHoldReferences(document),
    async run(context) {
      for (const resource of context.resources.filter((each) => !isExemptKind(each))) {
        for (const { offset, content, isValue, ...place } of fieldsOf(context, resource)) {
          const field = { ...place, file, line: countUpTo(lineStarts, offset, (start) => start) };
          const sealed = typeof content === 'string' && isSopsCiphertext(content) && encrypted.get(content);
          const own =
            version && sealed
              ? [toSite(field, { form: 'encrypted', version, field: sealed })]
              : sitesOfText(field, content, isValue);
          for (const site of own) sites.set(site.id, site);
        }
      }
      return undefined;
    },
  };
  const report = new Report();
  await runStages(stage, sources, { model: versions.model, resolver: versions.resolver, report, surroundingFiles });
  const failure = report
    .findings()
    .find(({ severity, file: name }) => severity === 'error' && name === sources[0].name);
  const mayMatter = version || mayDefineSecret(text) || hasReferenceMarker(text);
  if (failure && mayMatter) throw new SecretRefError('invalid-input', `line ${failure.line ?? 1}: ${failure.message}`);
  return [...sites.values()];
}

interface FieldText extends Omit<Field, 'file' | 'line'> {
  readonly offset: number;
  readonly content: string | Uint8Array;
  /** Whether it is a secret even if it is plain. */
  readonly isValue: boolean;
}

function fieldsOf(context: StageContext, resource: Resource): FieldText[] {
  const embedded = context.embeddedSecretOf(resource);
  const isOfSecret = embedded ? ['generator', 'patch'].includes(embedded.role) : isSecret(resource);
  const { kind, name, namespace } = (isOfSecret || !embedded ? resource : embedded.owner) ?? {};
  const isPublic = (path: KeyPath): boolean => isIgnored(resource) || isPublicKey(context.model, resource, path);

  const entries = embedded || isOfSecret ? secretEntries(resource).filter(({ shadowed }) => !shadowed) : [];
  const keys = entries.map((entry): FieldText => {
    const own = embeddedValueOf(embedded, { entry });
    const text = textAt(entry.pair.value) ?? '';
    // What Kubernetes would refuse still stands in the file, as it is written.
    const read = isSopsCiphertext(text) ? undefined : new Report().attempt({}, () => entryContent(resource, entry));
    return {
      ...{ kind, name, namespace, key: entry.key, offset: own?.offset ?? entry.pair.start },
      content: read?.value ?? text,
      isBase64: entry.field === 'data' && (read?.isBareReference ?? true),
      isValue: embedded?.role !== 'references',
      isLoose: embedded?.host.textKind === 'data',
      isPublic: isPublic(own?.keyPath ?? [entry.field, entry.key]),
    };
  });
  const others = (embedded ? [] : keyedScalarsOf(resource)).filter(
    ({ node, path }) =>
      !(isOfSecret && path.length === 2 && isSecretField(String(path[0]))) &&
      (isSopsCiphertext(node.text) ? !node.text.endsWith(',type:comment]') : hasReferenceMarker(node.text)),
  );
  const strings = others.map(({ node, path }) => {
    const place = { kind, name, namespace, key: formatFieldPath(path), offset: node.start };
    return { ...place, content: node.text, isValue: false, isPublic: isPublic(path) };
  });
  return [...keys, ...strings];
}

function sitesOfText(field: Field, content: string | Uint8Array, isValue: boolean): Site[] {
  const text = typeof content === 'string' ? content : '';
  const matches = findReferences(text);
  if (matches.some((match) => unnestedUri(match) === undefined))
    return field.isLoose ? [] : [toSite(field, { form: 'nested', text })];
  const references = findMentions(text, !field.isLoose).flatMap(({ reference }) => reference ?? []);
  const [first] = references;
  if (first && isLoneReference(text) && !field.isLoose) return [toSite(field, { form: 'reference', reference: first })];

  const counts = new Map<string, number>();
  const parts = references.map((reference): Site => {
    const name = reference.fragment?.at(-1) ?? basename(reference.path);
    const count = counts.set(name, (counts.get(name) ?? 0) + 1).get(name);
    // What is public there is the text around the references.
    const site = toSite({ ...field, isPublic: false, isBase64: false }, { form: 'reference', reference });
    return { ...site, id: `${site.id} ${name} ${count}`, part: name };
  });
  if (!isValue) return parts;
  const isPlain = !first && exposureOf(content) !== 'placeholder';
  const frame = textAround(text, matches).join('\0');
  return [toSite(field, isPlain ? { form: 'plain', content } : { form: 'frame', content: frame }), ...parts];
}

function toSite(field: Field, written: Written): Site {
  // A name that sops has encrypted is another text after each new data key.
  const [kind, name, namespace] = [field.kind, field.name, field.namespace].map((each) =>
    each === undefined || isSopsCiphertext(each) ? undefined : each,
  );
  return { ...field, kind, name, namespace, written, id: JSON.stringify([kind, namespace, name, field.key]) };
}

/**
 * The text that stands in a site's field in a snapshot where that is no site, as before `sanitize --found`. Of a template
 * or another text without fields, it is all that the file has.
 */
export async function readPlainField(
  snapshot: Snapshot,
  site: Site,
): Promise<{ readonly text: string; readonly isExact: boolean } | undefined> {
  const source = site.kind === 'Secret' ? undefined : await snapshot.sourceOf(site.file);
  if (!source || source.decodeError) return undefined;
  const { resources, errors } = isYamlOrJson(site.file)
    ? readResources(source, () => true)
    : { resources: [], errors: [] };
  const scalars = resources
    .filter(({ kind, name }) => kind === site.kind && name === site.name)
    .flatMap((each) => keyedScalarsOf(each));
  const text = isEnvFileName(site.file)
    ? parseEnvFile(source.text).findLast(({ key }) => key === site.key)?.value
    : scalars.find(({ path }) => formatFieldPath(path) === site.key)?.node.text;
  if (text !== undefined)
    return isSopsCiphertext(text) || (!site.part && hasReferenceMarker(text)) ? undefined : { text, isExact: true };
  const hasFields = isEnvFileName(site.file) || (resources.length > 0 && errors.length === 0);
  return hasFields ? undefined : { text: source.text, isExact: false };
}
