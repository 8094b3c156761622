import type { KeyObject } from 'node:crypto';
import { resolve } from 'node:path';
import type { SopsContext } from '../context.js';
import { textLeaf } from '../document/scalars.js';
import type { SopsComment, SopsEntry, SopsMap } from '../document/types.js';
import { additionalDataFor, encryptValue } from '../encryption/cipher.js';
import { encryptMap } from '../encryption/encrypt.js';
import { signStore } from '../files/store-file.js';
import { parseDotenv } from '../formats/dotenv.js';
import { emitEncrypted } from '../formats/index.js';
import type { EncryptionSettings } from '../keys/choose.js';
import { prepareNewFile } from '../readers/gate.js';

/** A plain file that a `secretGenerator` reads. */
export interface GeneratorFileRequest {
  readonly file: string;
  /** An env file is encrypted line by line, and any other file as one value. */
  readonly format: 'dotenv' | 'binary';
  /** What `sops decrypt` is to give back. */
  readonly content: string | Uint8Array;
  readonly encryption: EncryptionSettings;
}

/** The text that `sops encrypt` would make of the file. Flux decrypts such a file before kustomize reads it. */
export async function encryptGeneratorFile(request: GeneratorFileRequest, context: SopsContext): Promise<string> {
  const { format, content, encryption } = request;
  const file = resolve(context.cwd, request.file);
  const { dataKey, metadata } = await prepareNewFile({ context, file }, encryption);
  const entries = format === 'dotenv' ? envEntriesOf(content.toString(), dataKey) : [wholeFileEntryOf(content)];
  const document: SopsMap = { kind: 'map', entries };
  signStore(metadata, [document], dataKey);
  return emitEncrypted({ documents: [encryptMap(document, dataKey)], metadata, layout: { format } });
}

/** sops encrypts the comments too, which often hold an old value. */
function envEntriesOf(text: string, dataKey: KeyObject): (SopsEntry | SopsComment)[] {
  const entries = parseDotenv(text).documents.flatMap((document) => document.entries);
  return entries.map((entry) => {
    if (entry.kind !== 'comment' || entry.text === '') return entry;
    return { ...entry, ciphertext: encryptValue(entry.text, 'comment', dataKey, additionalDataFor([])) };
  });
}

function wholeFileEntryOf(content: string | Uint8Array): SopsEntry {
  return { kind: 'entry', key: 'data', value: textLeaf(content) };
}
