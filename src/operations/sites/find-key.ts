import { SecretRefError } from '../../core/errors.js';
import { formatNames } from '../../core/util/format-names.js';
import { didYouMean } from '../../core/util/suggest.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import type { EmbeddedSecret } from '../../manifest/embedded/embedded-secret.js';
import { mayHoldReferences, mayHoldValues } from '../../manifest/parse-filters.js';
import type { ParseFilter } from '../../manifest/read.js';
import { isSecret, isSopsEncrypted, type Resource } from '../../manifest/resource.js';
import { type SecretEntry, secretEntries } from '../../manifest/secret.js';

/** Names one key of one file. */
export interface KeySelector {
  /** The file as it was typed. */
  readonly file: string;
  /** A key of a Secret, or the dotted path to a value of any other document. */
  readonly key: string;
  readonly name?: string;
  readonly namespace?: string;
}

/** A Secret, or what stands in for a generator, a patch or the named values of a document. */
export interface KeyHolder {
  readonly resource: Resource;
  readonly embedded?: EmbeddedSecret;
}

export interface FoundKey extends KeyHolder {
  readonly entry: SecretEntry;
}

export const mayHoldKeys: ParseFilter = (document) => mayHoldValues(document) || mayHoldReferences(document);

/** The key as a pattern that makes a stage see it outside any Secret. There is none if it is no plain dotted path. */
export function valueKeysFor(key: string): string[] {
  return /^[^.*](?!.*(?:\.\.|\*))(?:.{0,400}[^.])?$/s.test(key) ? [key] : [];
}

/** The steps of a dotted path, in which `\.` is a dot inside a key and `[0]` an index. */
export function stepsOfKey(key: string): string[] {
  const steps = key.replace(/\[(\d+)\]/g, '.$1').split(/(?<!\\)\./);
  return steps.map((step) => step.replaceAll('\\.', '.'));
}

export function matchesName(
  { name, namespace }: KeySelector,
  candidate: { readonly name?: string; readonly namespace?: string },
): boolean {
  const hasNamespace = namespace === undefined || !candidate.namespace || candidate.namespace === namespace;
  return hasNamespace && (name === undefined || candidate.name === name);
}

/** All holders of the input, whatever their names. */
export function keyHoldersOf(context: StageContext): KeyHolder[] {
  const holders = context.resources.map((resource) => ({ resource, embedded: context.embeddedSecretOf(resource) }));
  return holders.filter(({ resource, embedded }) => embedded !== undefined || isSecret(resource));
}

/** The key that the selector names, if the input has it. Throws if it names several. */
export function findKey(context: StageContext, selector: KeySelector): FoundKey | undefined {
  const holders = keyHoldersOf(context).filter(({ resource }) => matchesName(selector, resource));
  const found = holders.flatMap((holder) => {
    const key = isValues(holder) ? stepsOfKey(selector.key).join('.') : selector.key;
    const entry = secretEntries(holder.resource).find((each) => each.key === key && !each.shadowed);
    return entry ? [{ ...holder, entry }] : [];
  });
  const inSecrets = found.filter((each) => !isValues(each));
  // A generator's new key `namespace` must not be taken for that field of its kustomization.
  const hasSecrets = holders.some((holder) => !isValues(holder));
  const isMeantAsPath = inSecrets.length === 0 && (!hasSecrets || selector.key.includes('.'));
  const candidates = isMeantAsPath ? found : inSecrets;
  requireOneName(
    candidates.map(({ resource }) => resource),
    selector,
  );
  // Of several layers of one Secret, the build takes the last patch.
  return candidates.findLast(({ embedded }) => embedded?.role === 'patch') ?? candidates.at(-1);
}

function isValues({ embedded }: KeyHolder): boolean {
  return embedded?.role === 'values';
}

/** Throws unless all the candidates are the same Secret. */
export function requireOneName(
  candidates: readonly { readonly name?: string; readonly namespace?: string }[],
  { file, key }: KeySelector,
): void {
  const distinct = (values: readonly (string | undefined)[]): string[] => [
    ...new Set(values.flatMap((each) => each ?? [])),
  ];
  const names = distinct(candidates.map(({ name }) => name));
  const namespaces = distinct(candidates.map(({ namespace }) => namespace));
  const [flag, choices] = names.length > 1 ? ['--name', names] : ['--namespace', namespaces];
  if (choices.length < 2) return;
  throw new SecretRefError(
    'invalid-input',
    `${file} has several places for ${key}; choose one with ${flag}: ${formatNames(choices)}`,
  );
}

/** Says why the input has no place for the key. */
export function missingKeyError(context: StageContext, selector: KeySelector): SecretRefError {
  const { file, key, name } = selector;
  if (context.resources.some((resource) => isSopsEncrypted(resource) && !isSecret(resource))) {
    return new SecretRefError(
      'invalid-input',
      `${file} is a SOPS file with no Secret in it; instead of -f, name the value as 'ref+sops://${file}#/KEY'`,
    );
  }
  const holders = keyHoldersOf(context);
  const named = holders.filter(({ resource }) => matchesName(selector, resource));
  if (name !== undefined && named.length === 0) {
    const names = holders.flatMap(({ resource }) => resource.name ?? []);
    const suggestion = names.includes(name) ? ' in that namespace' : didYouMean(name, names);
    return new SecretRefError('not-found', `${file} has no Secret ${name}${suggestion}`);
  }
  const keys = named.flatMap(({ resource }) => secretEntries(resource).map((entry) => entry.key));
  return new SecretRefError('not-found', `${file} has no key ${key}${didYouMean(key, keys)}`);
}
