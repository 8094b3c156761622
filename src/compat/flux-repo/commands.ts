import { existsSync, mkdtempSync, statSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { basename, dirname, isAbsolute, join, normalize, resolve } from 'node:path';
import { printResult } from '../../cli/io/print.js';
import { runAndReport } from '../../cli/run-and-report.js';
import { SecretRefError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { OptionDefinitions, OptionValues } from '../../core/options/option.js';
import { LOG_OPTIONS, STORE_OPTIONS } from '../../core/options/run-options.js';
import type { Report } from '../../core/report.js';
import { createHydrateStage } from '../../functions/hydrate/hydrate.js';
import { runStages, transformSources } from '../../functions/pipeline/run-stages.js';
import type { Stage } from '../../functions/pipeline/stage.js';
import type { SanitizeRequest } from '../../functions/sanitize/options.js';
import { createSanitizeStage } from '../../functions/sanitize/sanitize.js';
import { writeInPlace } from '../../hosts/sinks/in-place.js';
import { writeOutputDirectory } from '../../hosts/sinks/output-dir.js';
import { toStream } from '../../hosts/sinks/stream.js';
import { readPaths } from '../../hosts/sources/read-paths.js';
import { mayHoldSecret } from '../../manifest/parse-filters.js';
import { isSecret } from '../../manifest/resource.js';
import type { Input, InputSource } from '../../project/input.js';
import { formatReference } from '../../reference/format.js';
import { realPath } from '../../system/paths.js';
import { readRegularFile } from '../../system/read-file.js';
import { Workspace } from '../../system/workspace.js';
import { requireArgument } from '../require-argument.js';
import { type CompatTool, defineCompatCommand } from '../tool.js';

/** Matches a `kind` at the top level of YAML or anywhere in JSON, and a Secret's kind at any depth. */
const NAMES_A_KIND = /^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?kind\s*:|"kind"\s*:\s*"|kind["']?\s*:\s*["']?[Ss]ecret\b/m;
const NEVER_MANIFEST = /\.(?:enc|md)$/i;

const BACKEND_FLAGS = {
  b: { type: 'string', value: 'BACKEND', description: 'awssecrets (the default), awsssm, s3, vault or sops' },
  p: { type: 'string', value: 'PATH', description: "the document's path in the backend" },
  encrypt: { type: 'boolean', description: 'use no backend: encrypt the values where they stand, with SOPS' },
  allowMixed: { type: 'boolean', description: 'leave values that mix text and references' },
  awsRegion: { type: 'string', value: 'REGION', description: 'the AWS region' },
  awsProfile: { type: 'string', value: 'PROFILE', description: 'the AWS profile' },
  awsKmsKeyArn: { type: 'string', value: 'ARN,...', description: 'the KMS keys for sops and -encrypt' },
  awsKmsEncryptionContext: { type: 'string', value: 'KEY:VALUE,...', description: "the KMS keys' encryption context" },
  vaultAddress: { type: 'string', value: 'URL', description: "Vault's address (default VAULT_ADDR)" },
  vaultAuthMethod: { type: 'string', value: 'METHOD', description: 'token or approle' },
  vaultTokenEnv: { type: 'string', value: 'NAME', description: 'the variable with the token (default VAULT_TOKEN)' },
  vaultTokenFile: { type: 'string', value: 'FILE', description: 'the file with the token, under the home directory' },
  vaultApproleRoleId: { type: 'string', value: 'ID', description: 'the role id for approle' },
  vaultApproleSecretId: { type: 'string', value: 'ID', description: 'the secret id (safer: VAULT_SECRET_ID)' },
} as const satisfies OptionDefinitions;

type Flags = OptionValues<typeof BACKEND_FLAGS>;
type Params = Readonly<Record<string, string | undefined>>;

export const FLUX_REPO: CompatTool = {
  name: 'flux-repo',
  commands: {
    write: defineCompatCommand({
      example: '-b sops -p secrets.enc -f plain -o sanitized',
      flags: {
        f: { type: 'string', value: 'PATH', description: 'a file or directory, or - for stdin (the default)' },
        o: { type: 'string', value: 'DIR', description: 'where the manifests go (default: a new temporary directory)' },
        ...BACKEND_FLAGS,
        r: { type: 'string', value: 'REPO', description: 'this has no effect, as in flux-repo' },
        ...STORE_OPTIONS,
        ...LOG_OPTIONS,
      },
      async run(flags) {
        const path = requireArgument(flags.f ?? '-', '-f');
        const stage = createSanitizeStage(sanitizeOptions(flags));
        // Encrypting in place has no destination whose parameters could name the profile.
        if (flags.encrypt && flags.awsProfile)
          Object.assign(process.env, { AWS_PROFILE: flags.awsProfile, FORCE_AWS_PROFILE: 'true' });
        const output = await runAndReport(
          { options: flags, workspace: workspaceFor(path), allowsRoles: true, isLenient: true },
          async (services) => {
            const input = readManifests(path, services.report, flags.o);
            const texts = await runStages(stage, input.sources, services);
            const storeFile = flags.b === 'sops' ? flags.p : undefined;
            return texts && writeManifests(input, texts, { folder: flags.o, storeFile }, services.report);
          },
        );
        return printResult(output);
      },
    }),

    read: defineCompatCommand({
      example: 'sanitized',
      flags: { ...STORE_OPTIONS, ...LOG_OPTIONS },
      operands: 'PATH',
      async run(flags, { operands }) {
        const path = requireArgument(operands[0], 'PATH');
        if (operands.length > 1) throw new SecretRefError('usage', 'read takes one PATH, after its flags');
        const output = await runAndReport(
          { options: flags, workspace: workspaceFor(path), allowsRoles: true, isLenient: true },
          async (services) => {
            const { sources } = readManifests(path, services.report);
            return toStream(await transformSources(hydrateSecrets(), sources, services), 'yaml', services.report);
          },
        );
        return printResult(output);
      },
    }),
  },
} satisfies CompatTool<'flux-repo'>;

/** flux-repo leaves references in other kinds for a later step. */
function hydrateSecrets(): Stage {
  return {
    parseFilter: mayHoldSecret,
    run: (context) =>
      createHydrateStage({ rehash: false }).run({ ...context, resources: context.resources.filter(isSecret) }),
  };
}

function sanitizeOptions(flags: Flags): Omit<SanitizeRequest, 'fromInput'> {
  const { encrypt, allowMixed, awsKmsKeyArn, awsKmsEncryptionContext } = flags;
  const keys =
    encrypt || flags.b === 'sops'
      ? { recipient: awsKmsKeyArn ? [awsKmsKeyArn] : [], kmsContext: parseContext(awsKmsEncryptionContext) }
      : {};
  const route = encrypt ? { encrypt } : { to: destination(flags), overwrite: true, shared: true };
  return { ...keys, allowMixed, field: 'stringData', ...route };
}

function destination(flags: Flags): string {
  const scheme = flags.b === 'awss3' ? 's3' : (flags.b ?? 'awssecrets');
  const given = Object.entries(paramsFor(scheme, flags));
  const params = new Map(given.flatMap(([name, value]) => (value ? [[name, value] as const] : [])));
  return formatReference({ scheme, path: requireArgument(flags.p, '-p'), params });
}

function paramsFor(scheme: string, flags: Flags): Params {
  switch (scheme) {
    case 'awssecrets':
    case 'awsssm':
    case 's3':
      return { region: flags.awsRegion, profile: flags.awsProfile };
    case 'sops':
      // A key's ARN names its region.
      return { profile: flags.awsProfile };
    case 'vault':
      return {
        address: flags.vaultAddress,
        auth_method: flags.vaultAuthMethod,
        token_env: flags.vaultTokenEnv === 'VAULT_TOKEN' ? undefined : flags.vaultTokenEnv,
        token_file: flags.vaultTokenFile && underHome(flags.vaultTokenFile),
        role_id: flags.vaultApproleRoleId,
        secret_id: flags.vaultApproleSecretId,
      };
    default:
      throw new SecretRefError('usage', '-b must be awssecrets, awsssm, s3, vault or sops');
  }
}

/** flux-repo seeks even an absolute path under the home directory. */
function underHome(file: string): string {
  const path = join(homedir(), file);
  return isAbsolute(file) && !existsSync(path) ? file : path;
}

function parseContext(list: string | undefined): Record<string, string> {
  const pairs = (list ? list.split(',') : []).map((pair) => {
    const [key, value, more] = pair.split(':');
    if (key && value !== undefined && more === undefined) return [key, value];
    throw new SecretRefError('usage', '-aws-kms-encryption-context must have the form KEY:VALUE,KEY:VALUE');
  });
  return Object.fromEntries(pairs);
}

function workspaceFor(path: string): Workspace {
  const isFolder = path !== '-' && existsSync(path) && statSync(path).isDirectory();
  return new Workspace(process.cwd(), [isFolder ? path : dirname(path)]);
}

/** flux-repo takes a manifest whatever its extension, so a Secret in `db.yaml.in` must not be copied in clear. */
function readManifests(path: string, report: Report, except = ''): Input {
  const { sources, others, folders } = readPaths([path], report, { except });
  const manifests = others.filter((file) => report.attempt({}, () => isManifest(file.path)));
  const more = manifests.flatMap(({ path, relativePath }) =>
    readPaths([path], report).sources.map((source) => ({ ...source, relativePath, foundInDirectory: true })),
  );
  return {
    sources: [...sources.map(placedAsTyped), ...more].sort((a, b) => (a.name < b.name ? -1 : 1)),
    others: others.filter((file) => !manifests.includes(file)),
    folders,
  };
}

/** Writes the output directory, which may be the input's own, and gives the lines that flux-repo prints. */
async function writeManifests(
  input: Input,
  texts: readonly string[],
  output: { readonly folder?: string; readonly storeFile?: string },
  report: Report,
): Promise<string> {
  const folder = output.folder || mkdtempSync(join(tmpdir(), 'flux-repo-'));
  const isAt = (relativePath: string | undefined, file: string | undefined): boolean =>
    relativePath !== undefined &&
    file !== undefined &&
    realPath(resolve(folder, relativePath)) === realPath(resolve(file));

  if (input.sources.some(({ relativePath, path }) => isAt(relativePath, path)))
    await writeInPlace(input.sources, texts);
  else {
    // A file of the input must not be copied over the store that has just been written.
    const others = input.others.filter(({ relativePath }) => !isAt(relativePath, output.storeFile));
    await writeOutputDirectory(
      { ...input, others },
      texts,
      { path: folder, format: undefined, holdsValues: false },
      report,
    );
  }
  const files = input.sources.flatMap(({ path, relativePath }) =>
    relativePath === undefined ? [] : [`Wrote ${path} to ${join(folder, relativePath)}\n`],
  );
  return `${files.join('')}Wrote to ${folder}\n`;
}

function isManifest(path: string): boolean {
  const bytes = NEVER_MANIFEST.test(path) ? undefined : readRegularFile(path, LIMITS.inputBytes);
  // Without its NULs, UTF-16 reads as ASCII.
  return bytes !== undefined && NAMES_A_KIND.test(bytes.toString('latin1').replaceAll('\0', ''));
}

/** A single file keeps its whole path below the output directory, unless that would lead out of it. */
function placedAsTyped(source: InputSource): InputSource {
  if (source.foundInDirectory || source.path === undefined) return source;
  const path = normalize(source.path).replace(/^(?:[A-Za-z]:)?[\\/]+/, '');
  return { ...source, relativePath: /^\.\.[\\/]/.test(path) ? basename(path) : path };
}
