import { SecretRefError } from '../../core/errors.js';
import { containsSopsCiphertext } from '../../core/sops-ciphertext.js';
import { holdsSopsValue } from '../../core/sops-manifests.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { type Value, valueAt } from '../../core/value.js';
import { flattenValue } from '../../yaml/json.js';
import { parseValue } from '../../yaml/to-value.js';
import type { CreateStore } from '../store.js';

const USE_SOPS = 'is encrypted with SOPS; to decrypt it, write ref+sops:// in place of ref+file://';

export const createFileStore: CreateStore = (context) => ({
  params: { encode: 'open' },
  reach: () => 'file',
  select: ({ path, params, fragment }) => ({ entry: { path: path.replace(/(?<=.)\/$/, ''), params }, fragment }),
  async read({ path }) {
    const value = await context.readFile(path);
    if (!value) return { found: false, message: `there is no file ${path}` };
    if (isEncryptedWithSops(value)) encryptedFiles.add(value);
    return { found: true, value };
  },
  findMistake({ value }, { fragment }, isRaw) {
    // The whole file may be meant, for a program in the cluster that decrypts it.
    if (fragment || isRaw || !(value instanceof Uint8Array) || !encryptedFiles.has(value)) return undefined;
    return `the file ${USE_SOPS}, or if the ciphertext is meant, add encode=raw`;
  },
  extract(content, fragment) {
    if (!(content instanceof Uint8Array)) return valueAt(content, fragment);
    const value = valueAt(parseOnce(content), fragment);
    if (value === undefined || !encryptedFiles.has(content)) return value;
    if (holdsSopsValue(String(flattenValue(value)))) throw new SecretRefError('invalid-value', `the value ${USE_SOPS}`);
    return value;
  },
});

const encryptedFiles = new WeakSet<Uint8Array>();
/** A failure is kept too, since every reference into the file would parse it again. */
const parsedFiles = new WeakMap<Uint8Array, Value | SecretRefError>();

function parseOnce(content: Uint8Array): Value {
  const parsed = getOrCreate(parsedFiles, content, () => {
    try {
      return parseValue(content, 'the stored document');
    } catch (error) {
      if (error instanceof SecretRefError) return error;
      throw error;
    }
  });
  if (parsed instanceof SecretRefError) throw parsed;
  return parsed;
}

function isEncryptedWithSops(bytes: Buffer): boolean {
  return containsSopsCiphertext(bytes) && /^(?:sops:|sops_mac=|\[sops\])|"sops":/m.test(bytes.toString());
}
