import { SecretRefError } from '../../core/errors.js';
import { parseGoBoolean } from '../../core/util/go-boolean.js';
import type { KeyService, SopsContext } from '../context.js';
import type { MasterKeyKind } from './master-key.js';

/** Loads the code for one kind of key. */
export function loadKeyService(kind: MasterKeyKind, { keyServices }: SopsContext): Promise<KeyService> {
  if (parseGoBoolean(process.env.SOPS_ENABLE_LOCAL_KEYSERVICE ?? '') === false) {
    const cause =
      'SOPS_ENABLE_LOCAL_KEYSERVICE forbids the keys of this machine, and a remote key service is not supported';
    throw new SecretRefError('denied', cause);
  }
  if (kind === 'age') return import('../key-services/age.js');
  if (kind === 'pgp') return import('../key-services/pgp.js');
  return keyServices?.[kind]?.() ?? import('../key-services/sops-program.js');
}
