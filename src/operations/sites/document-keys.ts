import { SecretRefError } from '../../core/errors.js';
import {
  type FieldPath,
  formatExactPath,
  formatFieldPath,
  type KeyPath,
  storedKeyOf,
  withIndexes,
} from '../../core/field-path.js';
import { type KeyStep, namesField, parseKeyName } from '../../core/key-pattern.js';
import { formatNames } from '../../core/util/format-names.js';
import { isNullLiteral, Literal, type Value, type ValueMap } from '../../core/value.js';
import { isIdentity } from '../../manifest/embedded/keyed-secrets.js';
import type { KeySelector } from './key-selector.js';
import { requireNoTypo } from './near-keys.js';

/*
 * These functions follow a key's name through the values of a document that is no Secret, plain or decrypted. The name
 * of a list's item may be a decrypted value, so their messages give its index.
 */

/** A field that the first `used` steps of a name lead to. */
interface Reach {
  readonly path: KeyPath;
  readonly value: Value;
  readonly used: number;
}

export interface DocumentField {
  readonly path: FieldPath;
  readonly value: Value;
}

/** Where a key that a document lacks is to go. */
export interface NewField {
  /** Only its last step is new. */
  readonly path: FieldPath;
  /** Puts the maps and items around the value that the rest of the name asks for. */
  wrap(value: Value): Value;
}

/** The field that the key names, or that its last `steps` do. It may be a map or list. Throws if it names several. */
export function findField(
  values: ValueMap,
  selector: KeySelector,
  steps = parseKeyName(selector.key),
): DocumentField | undefined {
  const found = steps
    ? follow(steps, { path: [], value: values, used: 0 }).filter(({ used }) => used === steps.length)
    : [];
  requireOnePath(found, selector);
  const [field] = found.filter(({ path }) => !isIdentity(values.get('kind'), path));
  return field && { path: withIndexes(field.path), value: field.value };
}

/** Throws unless the fields are all the same one. */
export function requireOnePath(fields: readonly { readonly path: KeyPath }[], { file, key }: KeySelector): void {
  const names = new Set(fields.map(({ path }) => `'${formatExactPath(withIndexes(path))}'`));
  if (names.size < 2) return;
  throw new SecretRefError(
    'invalid-input',
    `${key} can be read in several ways in ${file}; name one of ${formatNames([...names])}`,
  );
}

/** Whether it is one value, or holds nothing yet and so can become one. */
export function isSingleValue(value: Value): boolean {
  return value instanceof Map ? value.size === 0 : !Array.isArray(value) || value.length === 0;
}

/** A slip must not take a whole tree of values away. A list's item goes as a whole, as it is added. */
export function requireRemovable({ path, value }: DocumentField, { key }: KeySelector): void {
  if (isSingleValue(value) || typeof path.at(-1) === 'number') return;
  throw new SecretRefError('conflict', `${key} is a map or list, whose values would be lost; name one key`);
}

/** Whether the document could take the key. A resource must have its first step, or a typo would add a field. */
export function mayTakeKey(values: ValueMap, { key }: KeySelector, leastDepth = 1): boolean {
  const reaches = follow(parseKeyName(key) ?? [], { path: [], value: values, used: 0 });
  const isDeepEnough = ({ path, value }: Reach): boolean =>
    path.length >= leastDepth && (value instanceof Map || Array.isArray(value));
  return !values.has('kind') || reaches.some(isDeepEnough);
}

/** The place for a key that `findField` does not find: under the deepest map or list that the name leads to. */
export function placeNewField(values: ValueMap, selector: KeySelector): NewField {
  const steps = parseKeyName(selector.key);
  const root: Reach = { path: [], value: values, used: 0 };
  const reaches = follow(steps ?? [], root);
  const mostUsed = reaches.reduce((most, { used }) => Math.max(most, used), 0);
  const deepest = reaches.filter(({ used }) => used === mostUsed);
  requireOnePath(deepest, selector);
  const [{ path, value: holder } = root] = deepest;
  const rest = steps?.slice(mostUsed) ?? [];
  // What was typed may be a value, so it is not shown.
  if (!steps || rest.some((step) => step.form === 'word' && !/^[\w./-]+$/.test(textOf(step)))) {
    throw new SecretRefError(
      'usage',
      'a key is a dotted path of letters, digits, "-", "_" and "/"; the value is no argument, but comes from a prompt, stdin or --from-file',
    );
  }

  const [first, ...others] = withFlatKey(rest, holder);
  const isItem = first?.form === 'name';
  if (!first || !((isItem ? Array.isArray(holder) : holder instanceof Map) || holdsNothing(holder))) {
    const advice = Array.isArray(holder) ? 'name one of its items, or a new one as [name=NAME]' : 'name a single value';
    throw new SecretRefError('invalid-input', `${formatFieldPath(path)} already holds something else; ${advice}`);
  }
  if (rest.some(({ form }) => form === 'index') || rest.at(-1)?.form === 'name') {
    throw new SecretRefError('not-found', 'a new item needs its name and a key, as in env[name=TOKEN].value');
  }
  requireNoTypo(selector, textOf(first), neighboursIn(holder, path));
  // `password` alone, where the file has `smtp.password`, is more likely a short name than a new key.
  const longerNames = path.length === 0 ? fieldNamesOf(values).filter((name) => name.endsWith(`.${selector.key}`)) : [];
  requireNoTypo(
    selector,
    selector.key,
    longerNames.map((name) => [selector.key, name]),
  );
  const step = isItem ? (Array.isArray(holder) ? holder.length : 0) : textOf(first);
  return { path: [...withIndexes(path), step], wrap: (value) => memberFor(first, others, value) };
}

/** The name of each single value. */
export function fieldNamesOf(value: Value, path: FieldPath = []): string[] {
  const members = membersOf(value);
  if (members.length === 0) return [formatFieldPath(path)];
  return members.flatMap(([step, member]) => fieldNamesOf(member, withIndexes([...path, step])));
}

/** Each single value, under the name that a store gives it. */
export function singleFieldsOf(value: Value, path: KeyPath = []): (DocumentField & { readonly name: string })[] {
  if (isSingleValue(value)) return [{ name: storedKeyOf(path), path: withIndexes(path), value }];
  return membersOf(value).flatMap(([step, member]) =>
    singleFieldsOf(member, [...path, typeof step === 'object' ? { ...step, isKnownByName: true } : step]),
  );
}

function follow(steps: readonly KeyStep[], from: Reach): Reach[] {
  const further = membersOf(from.value).flatMap(([step, value]) => {
    // A key takes as many steps as it has parts between dots, at most.
    const most = Math.min(steps.length - from.used, typeof step === 'string' ? step.split('.').length : 1);
    return Array.from({ length: most }, (_, index) => from.used + index + 1)
      .filter((used) => namesField(steps.slice(from.used, used), [step]))
      .flatMap((used) => follow(steps, { path: [...from.path, step], value, used }));
  });
  return [from, ...further];
}

function membersOf(value: Value): [step: KeyPath[number], member: Value][] {
  if (value instanceof Map) return [...value];
  return (Array.isArray(value) ? value : []).map((item, index) => {
    const field = item instanceof Map ? item.get('name') : undefined;
    const name = field instanceof Literal ? field.text : field;
    return [typeof name === 'string' ? { index, name, isKnownByName: false } : index, item];
  });
}

function neighboursIn(holder: Value, path: KeyPath): Map<string, string> {
  const named = membersOf(holder).flatMap(([step]) => (typeof step === 'number' ? [] : [step]));
  return new Map(named.map((step) => [typeof step === 'string' ? step : step.name, formatFieldPath([...path, step])]));
}

/** Beside a value under `tls.crt`, the name `tls.key` means one more such key, and no map `tls`. */
function withFlatKey(steps: readonly KeyStep[], holder: Value): readonly KeyStep[] {
  const texts = steps.map(textOf);
  const isFlat =
    steps.every(({ form }) => form === 'word') &&
    membersOf(holder).some(([key, member]) => String(key).startsWith(`${texts[0]}.`) && isSingleValue(member));
  return isFlat ? [{ form: 'key', pieces: [texts.join('.')] }] : steps;
}

/** What stands under the key `step`, or the item that it names. */
function memberFor(step: KeyStep, [next, ...rest]: readonly KeyStep[], value: Value): Value {
  if (!next) return value;
  const member = memberFor(next, rest, value);
  if (next.form === 'name') return [member];
  const map: ValueMap = new Map(step.form === 'name' ? [['name', textOf(step)]] : []);
  return map.set(textOf(next), member);
}

function holdsNothing(value: Value): boolean {
  return isNullLiteral(value) || ((value instanceof Map || Array.isArray(value)) && isSingleValue(value));
}

function textOf({ pieces }: KeyStep): string {
  return pieces.join('');
}
