import { resolve } from 'node:path';
import { SecretRefError } from '../../core/errors.js';
import { asBuffer, isSameValue } from '../../core/value.js';
import type { SopsContext } from '../context.js';
import { EMPTY_SOPS_MAP } from '../document/types.js';
import { sopsMapToValue, withValues } from '../document/values.js';
import { encryptMap } from '../encryption/encrypt.js';
import { signStore } from '../files/store-file.js';
import { emitEncrypted, emitPlain } from '../formats/index.js';
import { type DecryptedFile, openSopsFile, withFileNameInErrors } from '../open.js';

/** An encrypted file that a `secretGenerator` reads, once it has been opened. */
export interface OpenGeneratorFile {
  /** What `sops decrypt` prints. */
  readonly plain: Buffer;
  /**
   * The file's text with a new value, for the same recipients. The other values keep their ciphertext. `key` names a
   * line of an env file, and counts for nothing in a file that is one value.
   */
  withValue(key: string, value: string | Uint8Array): Promise<string>;
}

export async function openGeneratorFile(
  { name, text, format }: { readonly name: string; readonly text: string; readonly format: 'dotenv' | 'binary' },
  context: SopsContext,
): Promise<OpenGeneratorFile> {
  const open = (content: string): Promise<DecryptedFile> =>
    withFileNameInErrors(name, () =>
      openSopsFile(Buffer.from(content), format, { context, file: resolve(context.cwd, name) }),
    );
  const { documents, metadata, dataKey, layout } = await open(text);
  const [document = EMPTY_SOPS_MAP] = documents;
  return {
    plain: asBuffer(emitPlain(documents, format)),
    async withValue(key, value) {
      const values = sopsMapToValue(document).set(format === 'dotenv' ? key : 'data', value);
      const changed = withValues(document, values);
      const newMetadata = new Map(metadata);
      signStore(newMetadata, [changed], dataKey);
      const newText = emitEncrypted({ documents: [encryptMap(changed, dataKey)], metadata: newMetadata, layout });
      const [readBack = EMPTY_SOPS_MAP] = (await open(newText)).documents;
      if (isSameValue(sopsMapToValue(readBack), values)) return newText;
      throw new SecretRefError('failed', `${name} did not give back what was written, so it was not changed`);
    },
  };
}
