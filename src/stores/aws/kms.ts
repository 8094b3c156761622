import type { EncryptionAlgorithmSpec } from '@aws-sdk/client-kms';
import type { StoreContext } from '../store.js';
import { connect } from './connect.js';
import { type ClientConfig, operation } from './connection.js';
import { notAws } from './errors.js';
import { checkTarget, invalid, regionOfArn, type Target } from './target.js';

interface KeyUse extends Target {
  /** An id, an alias or an ARN, which also supplies the region. */
  readonly keyId?: string;
  readonly encryptionContext?: Readonly<Record<string, string>>;
}

export interface EncryptRequest extends KeyUse {
  readonly keyId: string;
  readonly plaintext: Uint8Array;
}

export interface DecryptRequest extends KeyUse {
  readonly ciphertext: Uint8Array;
  readonly algorithm?: EncryptionAlgorithmSpec;
}

const KMS = {
  name: 'AWS KMS',
  id: 'kms',
  prefix: 'kms',
  async load(config: ClientConfig) {
    const sdk = await import('./aws-kms.sdk.js');
    const client = new sdk.KMSClient(config);
    return { Encrypt: operation(client, sdk.EncryptCommand), Decrypt: operation(client, sdk.DecryptCommand) };
  },
};

export async function kmsEncrypt(context: StoreContext, request: EncryptRequest): Promise<Uint8Array> {
  const kms = await connect(context, KMS, kmsTarget(request));
  const { CiphertextBlob } = await kms.send('Encrypt', `with ${request.keyId}`, {
    KeyId: request.keyId,
    Plaintext: request.plaintext,
    EncryptionContext: request.encryptionContext,
  });
  if (!CiphertextBlob) throw notAws(kms.where);
  return CiphertextBlob;
}

export async function kmsDecrypt(context: StoreContext, request: DecryptRequest): Promise<Uint8Array> {
  const kms = await connect(context, KMS, kmsTarget(request));
  const { Plaintext } = await kms.send('Decrypt', `with ${request.keyId ?? "the ciphertext's own key"}`, {
    KeyId: request.keyId,
    CiphertextBlob: request.ciphertext,
    EncryptionAlgorithm: request.algorithm,
    EncryptionContext: request.encryptionContext,
  });
  if (!Plaintext) throw notAws(kms.where);
  return Plaintext;
}

export function kmsTarget({ keyId, region, profile, roleArn }: KeyUse): Target {
  if (keyId !== undefined && !/^[\w:/-]{1,2048}$/.test(keyId)) throw invalid('a KMS key must be an id, alias or ARN');
  return checkTarget({ region: region || regionOfArn(keyId), profile, roleArn });
}
