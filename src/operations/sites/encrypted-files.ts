import { SecretRefError } from '../../core/errors.js';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import { fluxFormatOf } from '../../core/sops-manifests.js';
import { textOrBytes } from '../../core/value.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { parseEnvFile } from '../../manifest/embedded/env-file.js';
import type { GeneratorFile } from '../../manifest/kustomization/kustomization.js';
import type { Source } from '../../manifest/source.js';
import { type KeySelector, matchesName, requireOneName } from './find-key.js';

/** A file that a `secretGenerator` reads, and that is encrypted with SOPS where it stands. */
export interface EncryptedGeneratorFile {
  readonly source: Source;
  /** The key that gets the whole file. An env file has none. */
  readonly wholeKey: GeneratorFile['key'];
  /** The name and the namespace are the generator's. */
  readonly name: string | undefined;
  readonly namespace: string | undefined;
}

/** A key of such a file, decrypted. */
export interface OpenedFileKey {
  /** It is undefined for a key that an env file does not have yet. */
  readonly value: string | Uint8Array | undefined;
  /** Records the edit that gives the key a new value. */
  replace(value: string | Uint8Array): Promise<void>;
}

export function encryptedGeneratorFilesOf({ kustomizations: graph, sources }: StageContext): EncryptedGeneratorFile[] {
  const generators = graph?.kustomizations.flatMap((each) => each.generators.filter(({ kind }) => kind === 'Secret'));
  return (generators ?? []).flatMap(({ name, namespace, files }) =>
    files.flatMap(({ path, key: wholeKey }) => {
      const source = graph?.sourceAt(path);
      const isEncryptedInput = source && sources.includes(source) && containsSopsCiphertext(source.text);
      return isEncryptedInput ? [{ source, wholeKey, name, namespace }] : [];
    }),
  );
}

/** The encrypted file that has the key. With `mayAdd`, an env file that was itself named need not have it yet. */
export function findEncryptedFile(
  context: StageContext,
  selector: KeySelector,
  mayAdd: boolean,
): EncryptedGeneratorFile | undefined {
  const hasKey = ({ source, wholeKey }: EncryptedGeneratorFile): boolean => {
    if (wholeKey !== undefined) return wholeKey === selector.key;
    if (selector.key.startsWith('sops_')) return false;
    return (
      (mayAdd && source === context.sources[0]) || parseEnvFile(source.text).some(({ key }) => key === selector.key)
    );
  };
  const found = encryptedGeneratorFilesOf(context).filter((file) => matchesName(selector, file) && hasKey(file));
  // Generators that read one file share its values, so there is nothing to choose.
  if (new Set(found.map(({ source }) => source)).size > 1) requireOneName(found, selector);
  return found.at(-1);
}

export async function openFileKey(
  context: StageContext,
  { source, wholeKey }: EncryptedGeneratorFile,
  key: string,
): Promise<OpenedFileKey> {
  const isEnvFile = wholeKey === undefined;
  if (!isEnvFile && fluxFormatOf(wholeKey) !== undefined) {
    throw new SecretRefError(
      'invalid-input',
      `${source.name} is encrypted key by key, and not as one value; use \`sops decrypt\` or \`sops edit\` on it`,
    );
  }
  const file = await context.resolver.sops.openGeneratorFile(source.name, source.text, isEnvFile ? 'dotenv' : 'binary');
  const valueOfLine = (): string | undefined =>
    parseEnvFile(file.plain.toString()).findLast((line) => line.key === key)?.value;
  return {
    value: isEnvFile ? valueOfLine() : textOrBytes(file.plain),
    async replace(value) {
      if (isEnvFile && (typeof value !== 'string' || /[\r\n]/.test(value))) {
        throw new SecretRefError(
          'invalid-value',
          "an env file holds only text of one line; drop a final line break, or put the value under the generator's files",
        );
      }
      context.addEdits(source, [{ start: 0, end: source.text.length, text: await file.withValue(key, value) }]);
    },
  };
}
