import { SecretRefError } from '../../core/errors.js';
import type { SopsContext } from '../context.js';
import { keyField, type MasterKey } from '../keys/master-key.js';
import { parseRecipient } from '../keys/recipients.js';

const CONCERN = 'sends your credentials to an address that a SOPS key names';

/** Throws unless credentials may go where the key says. Keys come from files, which are not trusted. */
export function requireAllowedAddress(key: MasterKey, context: SopsContext): void {
  if (key.kind === 'hc_vault') requireAllowedTransitKey(key, context);
  else if (key.kind === 'azure_kv') requireAllowedAzureKey(key, context);
  else if (key.kind === 'hckms') requireWellFormed(keyField(key, 'key_id'), key);
  else if (key.kind !== 'age') requireWellFormed(keyField(key, 'resource_id'), key);
}

function requireAllowedTransitKey(key: MasterKey, context: SopsContext): void {
  const path = `${keyField(key, 'engine_path')}/keys/${keyField(key, 'key_name')}`;
  const address = originOf(keyField(key, 'vault_address'));
  requireWellFormed(`${address}/v1/${path}`, key);
  context.requireAllowed({ scheme: 'vault', path, params: new Map([['address', address]]) }, CONCERN);
}

function requireAllowedAzureKey(key: MasterKey, context: SopsContext): void {
  const url = `${originOf(keyField(key, 'vault_url'))}/keys/${keyField(key, 'name')}`;
  requireWellFormed(`${url}/${keyField(key, 'version')}`, key);
  context.requireAllowed({ scheme: 'azurekeyvault', path: url.slice('https://'.length), params: new Map() }, CONCERN);
}

/** Only a bare origin passes, so that Go and JavaScript cannot see different hosts in it. */
function originOf(address: string): string {
  if (/^https?:\/\/(?:[\w.-]+|\[[\da-f:]+\])(?::\d+)?\/?$/i.test(address)) return address.replace(/\/$/, '');
  throw new SecretRefError('invalid-input', 'its address is not of the form https://HOST[:PORT]');
}

function requireWellFormed(spelling: string, key: MasterKey): void {
  // A `.` or `..` segment would lead to another path than the one that was allowed, so it must fail to parse.
  const hasDotSegment = /\/\.\.?(?:\/|$)/.test(spelling);
  parseRecipient(hasDotSegment ? '' : spelling, 'the entry', key.kind);
}
