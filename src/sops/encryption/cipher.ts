import { createCipheriv, createDecipheriv, type KeyObject, randomBytes } from 'node:crypto';

const CIPHERTEXT = /^ENC\[AES256_GCM,data:([^,]*),iv:([^,]+),tag:([^,]+),type:(\w+)\]$/;
const NONCE_BYTES = 32;
const TAG_BYTES = 16;

export interface DecryptedValue {
  readonly bytes: Buffer;
  /** The type that stands in the ciphertext, such as `str` or `comment`. It is not authenticated. */
  readonly type: string;
}

export function encryptValue(
  content: string | Uint8Array,
  type: string,
  dataKey: KeyObject,
  additionalData: string,
): string {
  const nonce = nextNonce();
  const cipher = createCipheriv('aes-256-gcm', dataKey, nonce).setAAD(Buffer.from(additionalData));
  const data = cipher.update(content).toString('base64');
  cipher.final();
  const tag = cipher.getAuthTag().toString('base64');
  return `ENC[AES256_GCM,data:${data},iv:${nonce.toString('base64')},tag:${tag},type:${type}]`;
}

/** Returns undefined unless the text was encrypted with this key and for this place. */
export function decryptValue(text: string, dataKey: KeyObject, additionalData: string): DecryptedValue | undefined {
  const [, data = '', nonce = '', tag = '', type] = CIPHERTEXT.exec(text) ?? [];
  if (!type) return undefined;
  try {
    const decipher = createDecipheriv('aes-256-gcm', dataKey, Buffer.from(nonce, 'base64'), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAAD(Buffer.from(additionalData)).setAuthTag(Buffer.from(tag, 'base64'));
    const bytes = decipher.update(Buffer.from(data, 'base64'));
    decipher.final();
    return { bytes, type };
  } catch {
    return undefined;
  }
}

/** The authenticated text that ties a value to its place, so that it cannot be moved to another key. */
export function additionalDataFor(path: readonly string[]): string {
  return `${path.join(':')}:`;
}

let unusedRandom = Buffer.alloc(0);

/** Asking for random bytes costs about as much as encrypting a short value, so they are drawn in bulk. */
function nextNonce(): Buffer {
  if (unusedRandom.length === 0) unusedRandom = randomBytes(NONCE_BYTES * 256);
  const nonce = unusedRandom.subarray(0, NONCE_BYTES);
  unusedRandom = unusedRandom.subarray(NONCE_BYTES);
  return nonce;
}
