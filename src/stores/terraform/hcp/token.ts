import { existsSync, readdirSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { StoreWideError } from '../../../core/errors.js';
import type { ValueMap } from '../../../core/value.js';
import type { Params } from '../../../reference/reference.js';
import { type NamedSetting, readFirstVariable } from '../../../system/environment.js';
import { readTextFile } from '../../../system/read-file.js';
import { tryParseExactJson } from '../../../yaml/exact-json.js';
import { parseHclSettings } from '../../shared/hcl.js';
import { getMap, getText, getTexts } from '../../shared/value-fields.js';
import type { StoreContext } from '../../store.js';
import type { BackendCredentials } from '../backends/backend.js';
import { normalizeHost } from './hosts.js';

/** One file of settings for the `terraform` or `tofu` command. */
interface CliConfigFile {
  readonly path: string;
  readonly settings: ValueMap;
}

const TOKEN_VARIABLE_PREFIX = 'TF_TOKEN_';

/** The token for a host, and where it came from. `backend` is given when a state file's backend has led here. */
export async function findTerraformToken(
  host: string,
  params: Params,
  backend: BackendCredentials | undefined,
  context: StoreContext,
): Promise<NamedSetting> {
  const token = backend ? await findAsTerraform(host, backend, context) : await findAsVals(host, params, context);
  const value = token?.value.trim();
  if (token && value) return { name: token.name, value };
  const problem = `there is no token for ${host}${token ? ` in ${token.name}` : ''}`;
  throw new StoreWideError('denied', `${problem}; run \`terraform login\`, or check TFE_TOKEN`);
}

/** Terraform does not know TFE_TOKEN, so it comes last. */
async function findAsTerraform(
  host: string,
  backend: BackendCredentials,
  context: StoreContext,
): Promise<NamedSetting | undefined> {
  if (backend.token) return { name: "the backend's token", value: backend.token };
  return (await findCommandToken(host, context)) ?? readFirstVariable('TFE_TOKEN');
}

async function findAsVals(host: string, params: Params, context: StoreContext): Promise<NamedSetting | undefined> {
  const given = params.get('tfe_token');
  if (given) return { name: 'tfe_token', value: given };
  const variable = readFirstVariable('TFE_TOKEN');
  if (variable) return variable;
  const file = params.get('tfe_credentials_file');
  if (!file) return findCommandToken(host, context);
  const token = findTokenInFiles(host, [readCliConfigFile(resolve(context.cwd, file))]);
  return { name: 'tfe_credentials_file', value: token?.value ?? '' };
}

/** What the `terraform` command finds. The first place that knows the host counts, even if its token is empty. */
async function findCommandToken(host: string, context: StoreContext): Promise<NamedSetting | undefined> {
  const variable = findTokenVariable(host);
  if (variable) return variable;
  const files = readCliConfigFiles(context.cwd);
  return findTokenInFiles(host, files) ?? askCredentialsHelper(host, files, context);
}

/** In the variable's name, `_` stands for a dot and `__` may stand for a hyphen. */
function findTokenVariable(host: string): NamedSetting | undefined {
  const hostOf = (name: string): string =>
    normalizeHost(name.slice(TOKEN_VARIABLE_PREFIX.length).replaceAll('__', '-').replaceAll('_', '.'));
  const name = Object.keys(process.env).findLast(
    (each) => each.startsWith(TOKEN_VARIABLE_PREFIX) && hostOf(each) === host,
  );
  return name === undefined ? undefined : { name, value: process.env[name] ?? '' };
}

function findTokenInFiles(host: string, files: readonly CliConfigFile[]): NamedSetting | undefined {
  for (const { path, settings } of files) {
    for (const [writtenHost, block] of getMap(settings, 'credentials') ?? []) {
      if (normalizeHost(writtenHost) === host) return { name: path, value: getText(block, 'token') ?? '' };
    }
  }
  return undefined;
}

async function askCredentialsHelper(
  host: string,
  files: readonly CliConfigFile[],
  context: StoreContext,
): Promise<NamedSetting | undefined> {
  const [helper] = files.flatMap(({ settings }) => [...(getMap(settings, 'credentials_helper') ?? [])]);
  if (!helper) return undefined;
  const [name, block] = helper;
  const role = 'the credentials helper';
  const remedy = 'check it with `terraform login`';
  const program = findCredentialsHelper(name);
  if (!program) throw new StoreWideError('denied', `${role} ${name} is not in Terraform's plugins folder; ${remedy}`);

  const { runCredentialHelper } = await import('../../shared/credential-helper.js');
  const args = [...getTexts(block, 'args'), 'get', host];
  const output = await runCredentialHelper({ role, program, args, remedy }, context);
  return { name: `${role} ${name}`, value: getText(tryParseExactJson(output), 'token') ?? '' };
}

/** The files that can hold tokens, with the one that wins first. Those of OpenTofu come after Terraform's. */
function readCliConfigFiles(cwd: string): CliConfigFile[] {
  const named = readFirstVariable('TF_CLI_CONFIG_FILE', 'TERRAFORM_CONFIG');
  const paths = named ? [resolve(cwd, named.value)] : findDefaultConfigFiles();
  return paths.map(readCliConfigFile);
}

/** A file that is absent has no settings. */
function readCliConfigFile(path: string): CliConfigFile {
  const text = readTextFile(path) ?? '';
  const settings = text.includes('credentials') ? parseHclSettings(text) : new Map();
  // Passing over it could mean that another file's token is used in place of the one in it.
  if (!settings) throw new StoreWideError('invalid-input', `${path} is malformed; check it with \`terraform version\``);
  return { path, settings };
}

/** The program of a `credentials_helper` block. Of several versions, the newest is taken. */
function findCredentialsHelper(name: string): string | undefined {
  const system = process.platform === 'win32' ? 'windows' : process.platform;
  const processor = process.arch === 'x64' ? 'amd64' : process.arch;
  const plugins = configFolders().map((folder) => join(folder, 'plugins'));
  const folders = plugins.flatMap((folder) => [folder, join(folder, `${system}_${processor}`)]);
  const isHelper = (file: string): boolean => file.replace(/_v\d.*$|\.exe$/, '') === `terraform-credentials-${name}`;
  const helpers = folders.flatMap((folder) =>
    listFolder(folder)
      .filter(isHelper)
      .map((file) => ({ folder, file })),
  );
  const [newest] = helpers.sort((a, b) => b.file.localeCompare(a.file, 'en', { numeric: true }));
  return newest && join(newest.folder, newest.file);
}

/** In each folder a later name wins, and a folder wins over the main file. */
function findDefaultConfigFiles(): string[] {
  const [terraformFolder = '', ...tofuFolders] = configFolders();
  const filesIn = (folder: string): string[] => {
    const names = listFolder(folder).filter((name) => /\.tfrc(?:\.json)?$/.test(name));
    return names
      .sort()
      .reverse()
      .map((name) => join(folder, name));
  };
  const mainFile = (command: string): string =>
    process.platform === 'win32' ? join(windowsSettingsFolder(), `${command}.rc`) : join(homedir(), `.${command}rc`);
  const tofuFiles = tofuFolders.flatMap((folder) => [...filesIn(folder), join(folder, 'tofurc')]);
  return [...filesIn(terraformFolder), mainFile('terraform'), ...tofuFiles, mainFile('tofu')];
}

/** Terraform's folder, and then OpenTofu's if it has one of its own. */
function configFolders(): string[] {
  if (process.platform === 'win32') return [join(windowsSettingsFolder(), 'terraform.d')];
  const { XDG_CONFIG_HOME } = process.env;
  const terraformFolder = join(homedir(), '.terraform.d');
  return XDG_CONFIG_HOME ? [terraformFolder, join(XDG_CONFIG_HOME, 'opentofu')] : [terraformFolder];
}

function windowsSettingsFolder(): string {
  return process.env.APPDATA || homedir();
}

function listFolder(folder: string): string[] {
  return existsSync(folder) ? readdirSync(folder) : [];
}
