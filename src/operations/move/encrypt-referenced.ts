import { getOrCreate } from '../../core/util/get-or-create.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { isSecret, type Resource } from '../../manifest/resource.js';
import { type SecretEntry, secretEntries } from '../../manifest/secret.js';
import type { SecretToEncrypt } from '../sites/encrypt-values.js';
import { readKey } from '../sites/read-key.js';
import type { MovableReference } from './find-references.js';

/** Reads the keys of the Secrets that the project wants encrypted in place, and that still hold references. */
export async function readSecretsToEncrypt(
  context: StageContext,
  movables: readonly MovableReference[],
): Promise<SecretToEncrypt[]> {
  const entriesBySecret = new Map<Resource, Map<string, SecretEntry>>();
  for (const { resourceSite, requester, route } of movables) {
    if (route.kind !== 'encrypt') continue;
    const { resource, site } = resourceSite;
    const isRealSecret = isSecret(resource) && !context.embeddedSecretOf(resource);
    const entry = isRealSecret && !site.isKey && secretEntries(resource).find(({ pair }) => pair === site.pair);
    if (entry) getOrCreate(entriesBySecret, resource, () => new Map()).set(entry.key, entry);
    else requester.warn?.("not moved, since this file's destination is `encrypt`, which takes only a Secret's keys");
  }

  const readSecret = async ([resource, entries]: [Resource, Map<string, SecretEntry>]): Promise<SecretToEncrypt> => {
    const reading = [...entries.values()].map(async (entry) => {
      const content = await readKey(context, { resource, entry });
      return content === undefined ? [] : [{ entry, content }];
    });
    return { resource, values: (await Promise.all(reading)).flat() };
  };
  return Promise.all([...entriesBySecret].map(readSecret));
}
