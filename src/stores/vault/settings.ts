import { StoreWideError } from '../../core/errors.js';
import { parseGoBoolean } from '../../core/util/go-boolean.js';
import { parseDurationMs } from '../../core/util/go-duration.js';
import type { Params } from '../../reference/reference.js';
import type { NamedSetting } from '../../system/environment.js';
import { parseHttpUrl } from '../http/urls.js';
import { readJson } from '../shared/json-fields.js';
import { readClientVariable, type VaultProduct } from './product.js';

/** Where the server is, and how to talk to it. */
export interface VaultSettings {
  /** The address without any credentials, so that messages can show it. */
  readonly address: string;
  /** The URL to which `/v1` is appended. */
  readonly endpoint: string;
  readonly socketPath?: string;
  /** The server's and the agent's address as they were written, by which a token helper finds its token. */
  readonly serverAddress: string;
  readonly agentAddress?: string;
  readonly namespace?: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly proxy?: NamedSetting;
  readonly followRedirects: boolean;
  readonly timeoutMs?: number;
  readonly retries?: number;
}

const DEFAULT_ADDRESS: NamedSetting = { name: 'the default address', value: 'https://127.0.0.1:8200' };
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export function readVaultSettings(product: VaultProduct, params: Params): VaultSettings {
  const setting = (suffix: string): NamedSetting | undefined => readClientVariable(product, suffix);
  const agent = setting('AGENT_ADDR');
  const server = addressInParams(params) ?? setting('ADDR') ?? DEFAULT_ADDRESS;
  const namespace = parseNamespace(params.get('namespace') ?? setting('NAMESPACE')?.value ?? '');
  return {
    ...parseAddress(agent ?? server),
    serverAddress: server.value,
    agentAddress: agent?.value,
    namespace,
    headers: parseHeaders(setting('HEADERS')),
    proxy: setting('PROXY_ADDR') ?? setting('HTTP_PROXY'),
    followRedirects: !parseBooleanSetting(setting('DISABLE_REDIRECTS')),
    timeoutMs: parseTimeoutMs(setting('CLIENT_TIMEOUT')),
    retries: parseCount(setting('MAX_RETRIES')),
  };
}

function parseNamespace(text: string): string | undefined {
  const namespace = text.replace(/^\/|\/$/g, '');
  if (!namespace) return undefined;
  if (isHeaderWord(namespace) && !namespace.split('/').includes('..')) return namespace;
  throw invalidSettingError('the namespace', 'printable ASCII without spaces or ".." segments');
}

function addressInParams(params: Params): NamedSetting | undefined {
  const address = params.get('address');
  if (address) return { name: 'address', value: address };
  const host = params.get('host');
  return host ? { name: 'proto://host', value: `${params.get('proto') ?? 'https'}://${host}` } : undefined;
}

function parseAddress({ name, value }: NamedSetting): Pick<VaultSettings, 'address' | 'endpoint' | 'socketPath'> {
  if (value.startsWith('unix://')) {
    return { address: value, endpoint: 'http://localhost', socketPath: value.slice('unix://'.length) };
  }
  const url = parseHttpUrl(value);
  if (!url || /[?#]/.test(url.href)) {
    throw invalidSettingError(name, 'a URL such as https://vault.example.com:8200');
  }
  return { address: (url.origin + url.pathname).replace(/\/+$/, ''), endpoint: url.href.replace(/\/+$/, '') };
}

function parseHeaders(setting: NamedSetting | undefined): Record<string, string> {
  if (!setting) return {};
  const error = invalidSettingError(setting.name, 'a JSON object of header names and text, with no X-Vault- header');
  const parsed = readJson(setting.value);
  if (typeof parsed !== 'object' || parsed === null || Array.isArray(parsed)) throw error;
  const headers: Record<string, string> = {};
  for (const [name, value] of Object.entries(parsed)) {
    if (!/^[\w-]+$/.test(name) || /^x-vault-/i.test(name)) throw error;
    if (typeof value !== 'string' || /[^\t -~]/.test(value)) throw error;
    headers[name] = value;
  }
  return headers;
}

/** An absent setting is false. */
export function parseBooleanSetting(setting: NamedSetting | undefined): boolean {
  if (!setting) return false;
  const value = parseGoBoolean(setting.value);
  if (value === undefined) throw invalidSettingError(setting.name, 'true or false');
  return value;
}

function parseCount(setting: NamedSetting | undefined): number | undefined {
  if (setting && !/^\d{1,9}$/.test(setting.value)) throw invalidSettingError(setting.name, 'a whole number');
  return setting && Number(setting.value);
}

function parseTimeoutMs(setting: NamedSetting | undefined): number | undefined {
  if (!setting) return undefined;
  const total = parseDurationMs(/^\d+$/.test(setting.value) ? `${setting.value}s` : setting.value);
  if (total === undefined) throw invalidSettingError(setting.name, 'seconds, or a duration such as 1m30s');
  // Zero means that the setting is not used.
  return Math.min(total, LONGEST_TIMER_MS) || undefined;
}

/** Whether text can be a header's value as it is: printable ASCII without spaces. */
export function isHeaderWord(text: string): boolean {
  return /^[!-~]+$/.test(text);
}

export function invalidSettingError(name: string, wanted: string): StoreWideError {
  return new StoreWideError('invalid-input', `${name} must be ${wanted}`);
}
