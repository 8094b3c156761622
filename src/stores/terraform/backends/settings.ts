import { SecretRefError } from '../../../core/errors.js';
import { parseGoBoolean } from '../../../core/util/go-boolean.js';
import { type Value, valueAt } from '../../../core/value.js';
import type { Params } from '../../../reference/reference.js';
import { type NamedSetting, readFirstVariable } from '../../../system/environment.js';
import { parseHttpUrl } from '../../http/urls.js';
import { getText, isTrueAt } from '../../shared/value-fields.js';

/** The settings of one backend. As in Terraform, a setting that is absent may be taken from environment variables. */
export class BackendSettings {
  constructor(private readonly config: Value | undefined) {}

  value(name: string): Value | undefined {
    return valueAt(this.config, [name]);
  }

  /** A setting's text together with where it was found. A boolean that is true reads as `true`. */
  find(name: string, ...variables: string[]): NamedSetting | undefined {
    const value = isTrueAt(this.config, name) ? 'true' : getText(this.config, name);
    return value ? { name: `the backend's ${name}`, value } : readFirstVariable(...variables);
  }

  text(name: string, ...variables: string[]): string | undefined {
    return this.find(name, ...variables)?.value;
  }

  requiredText(name: string, ...variables: string[]): string {
    const text = this.text(name, ...variables);
    if (text) return text;
    const advice = variables.length > 0 ? `set ${variables.join(' or ')}` : 'run `terraform init`';
    throw unusableBackendError(`has no ${name}; ${advice}`);
  }

  /** The setting, if it is a boolean that is true. */
  findEnabled(name: string, ...variables: string[]): NamedSetting | undefined {
    const setting = this.find(name, ...variables);
    return setting && parseGoBoolean(setting.value) ? setting : undefined;
  }

  /** Some versions of Terraform store a nested block as a list of one. */
  block(name: string): BackendSettings {
    return new BackendSettings(valueAt(this.config, [name, '0']) ?? this.value(name));
  }
}

/** A bucket of the same name at another endpoint is someone else's bucket. Only the operator may choose an endpoint. */
export function requireOwnEndpoint(endpoint: NamedSetting | undefined, ...ownVariables: string[]): void {
  if (!endpoint) return;
  const named = parseOrigin(endpoint.value);
  if (named && named === parseOrigin(readFirstVariable(...ownVariables)?.value ?? '')) return;
  throw new SecretRefError(
    'refused',
    `${endpoint.name} names an endpoint of its own, ${named ?? 'which is not a URL'}; ` +
      `if you trust it, set ${ownVariables[0]} to it`,
  );
}

function parseOrigin(address: string): string | undefined {
  return parseHttpUrl(address.includes('://') ? address : `https://${address}`)?.origin;
}

export function definedParams(settings: Record<string, string | undefined>): Params {
  return new Map(Object.entries(settings).filter((pair): pair is [string, string] => pair[1] !== undefined));
}

export function unusableBackendError(problem: string): SecretRefError {
  return new SecretRefError('invalid-input', `the state's backend ${problem}`);
}
