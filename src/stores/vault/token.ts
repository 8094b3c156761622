import { existsSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { StoreWideError } from '../../core/errors.js';
import { type NamedSetting, readFirstVariable } from '../../system/environment.js';
import { parseHclSettings } from '../shared/hcl.js';
import { getText } from '../shared/value-fields.js';
import type { StoreContext } from '../store.js';
import type { VaultClient } from './client.js';
import { readNamedVariable, type TokenIdentity } from './identity.js';
import { OPENBAO, readClientVariable, type VaultProduct } from './product.js';
import { readSettingFile } from './setting-file.js';
import { isHeaderWord, type VaultSettings } from './settings.js';

/** What a place for tokens holds, before it has been checked. */
interface TokenText {
  readonly source: string;
  /** It is empty if the place holds nothing. */
  readonly text: string;
}

export interface VaultToken {
  /** It is absent when none was found, since an agent or proxy may add its own. */
  readonly secret?: string;
  /** Where the token came from, or was last sought. It completes "the token from …". */
  readonly source: string;
  readonly expiresAt?: number;
}

/** The token that a parameter or variable names, or else the one that `vault login` or `bao login` saved. */
export async function findVaultToken(
  { product, settings }: VaultClient,
  identity: TokenIdentity,
  context: StoreContext,
): Promise<VaultToken> {
  const named = readNamedToken(product, identity, context.cwd);
  const { source, text } = named ?? (await readSavedToken(product, settings, context));
  const secret = text.trim();
  if (!named && !secret) return { source };
  if (!isHeaderWord(secret)) throw new StoreWideError('denied', `${source} must hold one token and nothing else`);
  return { secret, source };
}

function readNamedToken(
  product: VaultProduct,
  { tokenFile, tokenVariable }: TokenIdentity,
  cwd: string,
): TokenText | undefined {
  if (tokenFile) return { source: 'token_file', text: readSettingFile({ name: 'token_file', value: tokenFile }, cwd) };
  const variable = tokenVariable ? readNamedVariable('token_env', tokenVariable) : readClientVariable(product, 'TOKEN');
  if (variable) return { source: variable.name, text: variable.value };
  const file = readFirstVariable(`${product.variablePrefix}_TOKEN_FILE`);
  return file && { source: file.name, text: readSettingFile(file, cwd) };
}

/** The token that the product's own command would use when no variable holds one. Only one place is ever asked. */
async function readSavedToken(
  product: VaultProduct,
  settings: VaultSettings,
  context: StoreContext,
): Promise<TokenText> {
  const helper = findTokenHelper(product, context.cwd);
  if (helper) return askTokenHelper(helper, product, settings, context);
  if (product !== OPENBAO) return readTokenFile(homeFile('.vault-token'), context.cwd);

  const namedFile = readClientVariable(product, 'TOKEN_PATH');
  if (namedFile) return readTokenFile(namedFile, context.cwd);
  const ofCommand = readTokenFile(homeFile('.vault-token'), context.cwd);
  // Only vals reads this file, so whoever made it wants OpenBao's token kept apart from Vault's.
  const ofVals = readTokenFile(homeFile('.bao-token'), context.cwd);
  if (!ofVals.text) return ofCommand;
  if (ofCommand.text && ofCommand.text !== ofVals.text) {
    context.warn(
      'the OpenBao token comes from ~/.bao-token, as in vals, but "bao login" saves to ~/.vault-token; ' +
        'set BAO_TOKEN_PATH to the file that both should use',
    );
  }
  return ofVals;
}

/** The program that `token_helper` names in `~/.vault` or `~/.bao`. */
function findTokenHelper(product: VaultProduct, cwd: string): string | undefined {
  const { name, value } = readClientVariable(product, 'CONFIG_PATH') ?? homeFile(`.${product.command}`);
  const path = resolve(cwd, value.replace(/^~(?=[\\/]|$)/, homedir));
  // Other tools, such as Ansible, keep a password or a folder under the name `~/.vault`.
  if (!existsSync(path) || !statSync(path).isFile()) return undefined;
  const text = readSettingFile({ name, value: path }, cwd);
  if (!text.includes('token_helper')) return undefined;

  const config = parseHclSettings(text);
  if (!config) throw new StoreWideError('invalid-input', `${name} is malformed; write token_helper = "/PATH"`);
  const helper = getText(config, 'token_helper');
  return helper && resolve(cwd, helper);
}

async function askTokenHelper(
  program: string,
  product: VaultProduct,
  { serverAddress, agentAddress }: VaultSettings,
  context: StoreContext,
): Promise<TokenText> {
  const { runCredentialHelper } = await import('../shared/credential-helper.js');
  // A helper may keep a token for each address. `bao` tells it the agent's, and `vault` the server's.
  const address = product === OPENBAO ? (agentAddress ?? serverAddress) : serverAddress;
  const env = { VAULT_ADDR: address, [`${product.variablePrefix}_ADDR`]: address };
  const remedy = `check it with "${product.command} token lookup"`;
  const text = await runCredentialHelper({ role: 'the token helper', program, args: ['get'], env, remedy }, context);
  return { source: `the token helper ${program}`, text };
}

function readTokenFile(file: NamedSetting, cwd: string): TokenText {
  const text = existsSync(resolve(cwd, file.value)) ? readSettingFile(file, cwd) : '';
  return { source: file.name, text: text.trim() };
}

function homeFile(name: string): NamedSetting {
  return { name: `~/${name}`, value: join(homedir(), name) };
}
