import { SecretRefError } from '../../core/errors.js';
import type { Report } from '../../core/report.js';
import { formatNames } from '../../core/util/format-names.js';
import { isSameValue } from '../../core/value.js';
import { isValidSecretKey } from '../../manifest/secret.js';
import type { OperationServices } from '../services.js';
import type { DeployedKey, KeysRequest, Selection } from './deployed-keys.js';
import { readDeployedKeys } from './deployed-keys.js';
import { isSteeringVariable } from './steering-variables.js';

/** Linux starts no program that has a longer variable, counting its name. */
const LONGEST_VARIABLE_BYTES = process.platform === 'linux' ? 128 * 1024 - 1 : Number.POSITIVE_INFINITY;

export interface VariablesRequest extends KeysRequest {
  /** The Secrets and generators to take. With none, all are taken. */
  readonly name?: readonly string[];
  /** The keys that may become variables although they can steer a program. */
  readonly trust?: readonly string[];
}

/** The keys of the input as environment variables. Those that cannot be one, or must not, are reported. */
export async function readVariables(
  request: VariablesRequest,
  services: OperationServices,
): Promise<Map<string, string>> {
  const { report } = services;
  const { filename, kustomize, name: names = [], namespace } = request;
  const present = new Map<string, string>();
  const isSelected: Selection = (holder) => {
    if (namespace !== undefined && holder.namespace && holder.namespace !== namespace) return false;
    // kustomize ends a generated name with a hash, which changes with the values.
    const spellings = holder.name ? [holder.name, holder.name.replace(/-[24-9bcdfghkmt]{10}$/, '')] : [];
    for (const spelling of spellings) present.set(spelling, spellings.at(-1) ?? '');
    return names.length === 0 || spellings.some((spelling) => names.includes(spelling));
  };
  const keys = await readDeployedKeys(request, isSelected, services);
  if (report.failed) return new Map();

  const input = filename === '-' ? 'stdin' : (filename ?? kustomize);
  for (const name of names.filter((each) => !present.has(each))) {
    const suggestion = present.size > 0 ? `; it has ${formatNames([...new Set(present.values())])}` : '';
    report.error('not-found', `${input} has no Secret ${name}${suggestion}`);
  }
  if (keys.length === 0 && !report.failed)
    report.error('not-found', `${input} has no Secret with a key, and no secret value`);
  return toVariables(keys, request, report);
}

function toVariables(keys: readonly DeployedKey[], request: VariablesRequest, report: Report): Map<string, string> {
  const taken = new Map<string, DeployedKey>();
  const variables = new Map<string, string>();
  const inOrder = keys.toSorted((a, b) => Number(a.isPatch ?? 0) - Number(b.isPatch ?? 0));
  for (const deployed of inOrder.filter(({ key }) => !request.skip?.includes(key))) {
    const { key, holder, location } = deployed;
    const earlier = taken.get(key);
    const isReplaced = deployed.isPatch && earlier?.holder.name === holder.name;
    if (earlier && !isReplaced && !isSameValue(earlier.value, deployed.value)) {
      const [first, second] = [earlier.holder, holder].map(
        (each) => [each.namespace, each.name].filter(Boolean).join('/') || 'a document',
      );
      report.error(
        'conflict',
        `${first} and ${second} give ${key} different values; choose one with --name or -n, or pass --skip ${key}`,
        location,
      );
    }
    taken.set(key, deployed);
    report.attempt(location, () => variables.set(key, toVariable(deployed, request)));
  }
  return variables;
}

/** A key with a dot or a dash stays as it is, as it does in a pod, although a shell cannot read it. */
function toVariable({ key, value }: DeployedKey, { trust = [] }: VariablesRequest): string {
  if (!isValidSecretKey(key)) {
    throw new SecretRefError(
      'invalid-input',
      'a variable can have only letters, digits, "-", "_" and "." in its name; rename the key, or leave it out with --skip',
    );
  }
  const skip = `leave it out with --skip ${key}`;
  if (typeof value !== 'string' || value.includes('\0')) {
    throw new SecretRefError('invalid-value', `a variable cannot hold a NUL, or bytes that are not UTF-8; ${skip}`);
  }
  if (Buffer.byteLength(`${key}=${value}`) > LONGEST_VARIABLE_BYTES) {
    throw new SecretRefError('too-large', `a variable cannot hold 128 KiB; ${skip}`);
  }
  if (isSteeringVariable(key, value) && !trust.includes(key)) {
    throw new SecretRefError(
      'refused',
      `this variable can make a program run other code or call another host; ${skip}, or if you wrote it yourself, pass --trust ${key}`,
    );
  }
  return value;
}
