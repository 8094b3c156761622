import { SecretRefError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { asBuffer, Literal, textOrBytes, type Value, type ValueMap, valueAt } from '../../core/value.js';
import { withoutByteOrderMark } from '../../yaml/encoding.js';
import { parseExactJson } from '../../yaml/exact-json.js';
import { YamlError } from '../../yaml/syntax-error.js';
import { formatGoJson } from '../shared/go-json.js';
import { getList, getMap, getText, getWholeNumber } from '../shared/value-fields.js';
import { type AddressStep, parseStateAddress } from './address.js';

/*
 * An attribute that may have any type, such as the `output` of a terraform_data or the `object` of a
 * kubernetes_manifest, is stored together with its type:
 *
 *   "output": {"value": "hello", "type": "string"}
 *
 * The state does not say which attributes those are. But Terraform writes `value` first, and it sorts the keys of
 * everything else, so a real object with these two keys has `type` first.
 */

const PRIMITIVE_TYPES = ['string', 'number', 'bool', 'dynamic'];
const COLLECTION_TYPES = ['list', 'set', 'map', 'object', 'tuple'];

const STATE_VERSION = 4;
/** These limits are far above real use. They keep one absurd index or address from filling the memory. */
const MAX_INSTANCES = 10_000;
const MAX_STEPS = 200;
const REMOTE_STATE = 'terraform_remote_state';
const NULL = new Literal('null', 'null');
/** Stands for an index of `count` that has no instance. */
const MISSING_INSTANCE = new Literal('null', 'null');

/** `stateName` names the state in errors. */
export function parseState(content: Value, stateName: string): ValueMap {
  const text = content instanceof Uint8Array ? textOrBytes(withoutByteOrderMark(asBuffer(content))) : content;
  try {
    const state = typeof text === 'string' ? parseExactJson(text) : undefined;
    if (state instanceof Map) return state;
  } catch (error) {
    if (!(error instanceof YamlError)) throw error;
    if (error.code === 'too-large') {
      throw new SecretRefError('too-large', `the state is nested more than ${LIMITS.depth} deep`);
    }
  }
  throw new SecretRefError('invalid-input', `${stateName} is not a Terraform state: it is not a JSON object`);
}

/** Maps the address of every output, resource and instance of a state to its value. */
export function indexState(state: ValueMap, stateName: string): ValueMap {
  if (getWholeNumber(state, 'version') !== STATE_VERSION) {
    const problem = state.has('encrypted_data')
      ? 'is encrypted by OpenTofu; read the output of `tofu state pull` instead'
      : `is not a state of version ${STATE_VERSION}, which Terraform has written since 0.12`;
    throw new SecretRefError('invalid-input', `${stateName} ${problem}`);
  }
  const index: ValueMap = new Map();
  for (const [name, output] of getMap(state, 'outputs') ?? []) {
    index.set(indexKey(['output', name]), valueAt(output, ['value']) ?? NULL);
  }
  for (const resource of getList(state, 'resources')) addResource(index, resource);
  return index;
}

/** The value at an address, as vals gives it: a string bare, anything else as JSON. */
export function lookUpAddress(index: ValueMap, address: string, keys: readonly string[] = []): string | undefined {
  const steps = [...(parseStateAddress(address) ?? []), ...keys];
  const value = valueAtAddress(index, steps) ?? valueAtAddress(index, ['output', ...steps]);
  return value === undefined || typeof value === 'string' ? value : formatGoJson(value);
}

/** Starts from the longest part of the address that the index has, and follows the remaining steps. */
function valueAtAddress(index: ValueMap, steps: readonly AddressStep[]): Value | undefined {
  for (let length = Math.min(steps.length, MAX_STEPS); length > 1; length--) {
    const start = index.get(indexKey(steps.slice(0, length)));
    if (start === undefined) continue;
    const follow = (from: Value): Value | undefined => steps.slice(length).reduce<Value | undefined>(followStep, from);
    // An output's type is kept beside its value, never inside.
    if (steps[0] === 'output') return follow(start);
    // vals shows stored types, so its addresses have a `.value` that Terraform's lack. Those still work.
    return follow(withoutStoredTypes(start)) ?? follow(start);
  }
  return undefined;
}

function followStep(value: Value | undefined, step: AddressStep): Value | undefined {
  if (value instanceof Map) return value.get(String(step));
  if (!Array.isArray(value) || !/^-?\d+$/.test(String(step))) return undefined;
  const item = value.at(Number(step));
  return item === MISSING_INSTANCE ? undefined : item;
}

function addResource(index: ValueMap, resource: Value): void {
  const address = resourceAddress(resource);
  if (!address) return;
  const type = getText(resource, 'type');
  const instances = new Map<AddressStep | undefined, Value>();
  for (const instance of getList(resource, 'instances')) {
    // A deposed object is an old one that waits to be destroyed.
    if (getText(instance, 'deposed')) continue;
    instances.set(instanceKey(instance), readAttributes(instance, type));
  }
  for (const [key, value] of instances) {
    if (key !== undefined) index.set(indexKey([...address, key]), value);
  }
  // vals reads a remote state's first instance with no index.
  const whole = type === REMOTE_STATE ? [...instances.values()][0] : wholeResource(instances);
  if (whole !== undefined) index.set(indexKey(address), whole);
}

function readAttributes(instance: Value, resourceType: string | undefined): Value {
  const attributes = getMap(instance, 'attributes') ?? getMap(instance, 'attributes_flat') ?? NULL;
  // vals shows no types for a remote state, so no address needs them.
  if (resourceType === REMOTE_STATE) return withoutStoredTypes(withValuesFirst(attributes));
  return resourceType === 'terraform_data' ? withValuesFirst(attributes) : attributes;
}

function resourceAddress(resource: Value): AddressStep[] | undefined {
  const [module, mode, type, name] = ['module', 'mode', 'type', 'name'].map((key) => getText(resource, key));
  const moduleAddress = module ? parseStateAddress(module) : [];
  if (!moduleAddress || !type || !name) return undefined;
  if (mode === 'managed') return [...moduleAddress, type, name];
  return mode === 'data' ? [...moduleAddress, 'data', type, name] : undefined;
}

/** A string for `for_each`, a number for `count`, and undefined for a resource with neither. */
function instanceKey(instance: Value): AddressStep | undefined {
  const key = valueAt(instance, ['index_key']);
  return typeof key === 'string' ? key : getWholeNumber(key);
}

/** What a resource's address gives without an index: its only instance, or a list or map of them all. */
function wholeResource(instances: ReadonlyMap<AddressStep | undefined, Value>): Value | undefined {
  if (instances.has(undefined)) return instances.get(undefined);
  const counted: Value[] = [];
  const keyed: ValueMap = new Map();
  for (const [key, value] of instances) {
    if (typeof key === 'string') keyed.set(key, value);
    if (typeof key === 'number' && key < MAX_INSTANCES) counted[key] = value;
  }
  if (counted.length > 0) return Array.from(counted, (value) => value ?? MISSING_INSTANCE);
  return keyed.size > 0 ? keyed : undefined;
}

function indexKey(steps: readonly AddressStep[]): string {
  return JSON.stringify(steps);
}

/** The value as Terraform's language shows it, with every stored type left out. */
function withoutStoredTypes(value: Value): Value {
  if (Array.isArray(value)) return value.map(withoutStoredTypes);
  if (!(value instanceof Map)) return value;
  const [firstKey] = value.keys();
  const bare = firstKey === 'value' ? unwrapTypedValue(value) : undefined;
  return bare ?? new Map([...value].map(([key, member]) => [key, withoutStoredTypes(member)]));
}

/** Restores Terraform's order of keys, which a tool such as `jq --sort-keys` loses, in attributes known to be typed. */
function withValuesFirst(attributes: Value): Value {
  if (!(attributes instanceof Map)) return attributes;
  const reorder = (attribute: Value): Value => {
    if (!(attribute instanceof Map)) return attribute;
    const value = unwrapTypedValue(attribute);
    return value === undefined ? attribute : new Map([['value', value], ...attribute]);
  };
  return new Map([...attributes].map(([name, attribute]) => [name, reorder(attribute)]));
}

function unwrapTypedValue(map: ValueMap): Value | undefined {
  return map.size === 2 && isStoredType(map.get('type')) ? map.get('value') : undefined;
}

/** A type is a word such as `"string"`, or a list such as `["list", "string"]`. */
function isStoredType(type: Value | undefined): boolean {
  if (Array.isArray(type)) return COLLECTION_TYPES.some((name) => name === type[0]);
  return PRIMITIVE_TYPES.some((name) => name === type);
}
