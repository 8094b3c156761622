import { SecretRefError } from '../../../core/errors.js';
import { decodeBase64, encodeBase64 } from '../../../core/value.js';
import type { KeyAccess } from '../../../sops/index.js';
import { keyField, type MasterKey, textMapSetting, textSetting, withWrappedKey } from '../../../sops/index.js';
import { type KmsEncryptRequest, kmsDecrypt, kmsEncrypt } from '../../aws/kms/client.js';
import type { StoreContext } from '../../store.js';

export async function unwrap(key: MasterKey, access: KeyAccess<StoreContext>): Promise<Uint8Array> {
  const ciphertext = decodeBase64(keyField(key, 'enc'));
  if (!ciphertext?.length) throw new SecretRefError('invalid-input', 'its enc is not base64');
  return kmsDecrypt(access.context, { ...kmsRequestFor(key, access), ciphertext });
}

export async function wrap(key: MasterKey, secret: Uint8Array, access: KeyAccess<StoreContext>): Promise<MasterKey> {
  const ciphertext = await kmsEncrypt(access.context, { ...kmsRequestFor(key, access), plaintext: secret });
  // sops writes the profile even when there is none.
  const fields = new Map(key.fields).set('aws_profile', keyField(key, 'aws_profile'));
  return withWrappedKey({ kind: 'kms', fields }, encodeBase64(ciphertext));
}

function kmsRequestFor(key: MasterKey, { aws }: KeyAccess<StoreContext>): Omit<KmsEncryptRequest, 'plaintext'> {
  return {
    keyId: keyField(key, 'arn'),
    encryptionContext: textMapSetting(key.fields, 'context'),
    profile: aws?.profile ?? textSetting(key.fields, 'aws_profile'),
    roleArn: textSetting(key.fields, 'role') ?? aws?.roleArn,
  };
}
