import { SecretRefError } from '../../core/errors.js';
import type { SopsContext } from '../context.js';
import { withFileNameInErrors } from '../open.js';
import { type OpenSopsDocument, sopsDocumentsOf } from './edit-document.js';

export { type OpenSopsDocument, type SopsDocument, sopsDocumentsOf } from './edit-document.js';

export type OpenGeneratorFile = OpenSopsDocument;

/** Decrypts a generator's env file or whole file. */
export function openGeneratorFile(
  { name, text, format }: { readonly name: string; readonly text: string; readonly format: 'dotenv' | 'binary' },
  context: SopsContext,
): Promise<OpenGeneratorFile> {
  return withFileNameInErrors(name, async () => {
    const [document] = sopsDocumentsOf(name, text, format);
    if (!document) throw new SecretRefError('invalid-input', 'it is not encrypted with SOPS: it has no sops metadata');
    return document.open(context);
  });
}
