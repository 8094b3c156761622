import { fluxFormatOf } from '../../core/sops-manifests.js';
import type { EmbeddedSecret } from '../../manifest/embedded/embedded-secret.js';
import { parseEnvFile, toStrictEnvFile } from '../../manifest/embedded/env-file.js';
import type { KustomizationGraph } from '../../manifest/kustomization/graph.js';
import type { EncryptionSettings } from '../../sops/index.js';
import type { Stage, StageContext } from '../pipeline/stage.js';
import type { SecretPlan } from './plan.js';

/** For whom values are encrypted in place, besides those that `.sops.yaml` names. */
export interface EncryptOptions {
  readonly recipient?: readonly string[];
  readonly kmsContext?: Readonly<Record<string, string>>;
  /** The caller need not be able to read the result. */
  readonly writeOnly?: boolean;
  readonly dryRun?: boolean;
}

const USE_A_STORE = 'or give this file a destination with "to"';

/** Why the file of a generator cannot be encrypted so that Flux and hydrate both give back what it holds now. */
export function refusalToEncryptFile(
  { host, file = '', generatorUses = [] }: EmbeddedSecret,
  graph: KustomizationGraph | undefined,
): string | undefined {
  if (generatorUses.some(({ kustomization }) => kustomization.resource.kind === 'SecretGenerator')) {
    return `Flux does not decrypt the files of a SecretGenerator plugin; list it under secretGenerator, ${USE_A_STORE}`;
  }
  const keys = generatorUses.flatMap((use) => use.file.key ?? []);
  if (keys.length > 0) return refusalOfKeys(keys);

  const isOtherEnvFile = ({ key, path }: { key?: string; path: string }): boolean =>
    key === undefined && graph?.realPathOf(path) !== file;
  if (generatorUses.some(({ generator }) => generator.files.some(isOtherEnvFile))) {
    return `its generator reads another env file too, and kustomize refuses the sops_ keys of two; join the files, ${USE_A_STORE}`;
  }
  if (generatorUses.some((use) => (fluxFormatOf(use.file.path) ?? 'dotenv') !== 'dotenv')) {
    return `Flux goes by the extension, and would not decrypt this as an env file; end its name in .env, ${USE_A_STORE}`;
  }
  const lines = parseEnvFile(host.text);
  if (lines.some(({ key }) => key.startsWith('sops_'))) {
    return `sops takes a key that begins with sops_ for its own; rename the key, ${USE_A_STORE}`;
  }
  if (lines.some(({ value }) => value.endsWith('\r'))) {
    return `a value ends in a carriage return, which decrypting would lose; put it under files, ${USE_A_STORE}`;
  }
  return undefined;
}

/** Flux chooses the format by the key, and only the binary one gives back every byte. */
function refusalOfKeys(keys: readonly string[]): string | undefined {
  for (const key of keys) {
    const format = fluxFormatOf(key);
    if (format === undefined) continue;
    const command = `sops encrypt --in-place --input-type ${format} --output-type ${format}`;
    return `Flux parses ${key} and prints it anew, so its bytes may change; write it into a Secret, or if that is harmless, run \`${command}\` on the file`;
  }
  return undefined;
}

/**
 * A stage that replaces the whole text of each generator's file that has a plain value. It is a stage of its own, since
 * the Secret that stands in for such a file is gone afterwards, and the check of the other edits counts the Secrets.
 */
export function createEncryptFilesStage(plans: readonly SecretPlan[], request: EncryptOptions, next: Stage): Stage {
  const exposed = plans
    .filter(({ plain, embedded }) => plain.length > 0 && embedded?.generatorUses)
    .flatMap(({ embedded }) => embedded ?? []);
  const secretsByFile = new Map(exposed.map((secret) => [secret.file, secret]));
  if (secretsByFile.size === 0) return next;
  return {
    parseFilter: () => false,
    async run(context) {
      const encryptions = context.sources.map((host) => {
        const secret = secretsByFile.get(host.realPath);
        return secret && encryptFile(context, { ...secret, host }, request);
      });
      await Promise.all(encryptions);
      return next;
    },
  };
}

async function encryptFile(
  context: StageContext,
  { host, file, generatorUses = [] }: EmbeddedSecret,
  request: EncryptOptions,
): Promise<void> {
  const isEnvFile = generatorUses.every((use) => use.file.key === undefined);
  try {
    const text = await context.resolver.sops.encryptGeneratorFile({
      file: file ?? host.name,
      format: isEnvFile ? 'dotenv' : 'binary',
      content: isEnvFile ? toStrictEnvFile(host.text) : Buffer.from(host.text, host.rawEncoding),
      encryption: encryptionOf(request),
    });
    context.addEdits(host, [{ start: 0, end: host.text.length, text }]);
  } catch (error) {
    context.report.addCaught(error, { source: host });
  }
}

/** flux-repo, which alone gives a KMS context, has always encrypted with no right to decrypt. */
export function encryptionOf({ recipient = [], kmsContext, writeOnly }: EncryptOptions): EncryptionSettings {
  return { recipients: recipient, kmsContext, writeOnly: writeOnly || kmsContext !== undefined };
}
