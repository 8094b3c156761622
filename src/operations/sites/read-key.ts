import { SecretRefError } from '../../core/errors.js';
import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { decodeBase64, textOrBytes } from '../../core/value.js';
import { createHydrateStage } from '../../functions/hydrate/hydrate.js';
import { transformSources } from '../../functions/pipeline/run-stages.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import type { EmbeddedSecret } from '../../manifest/embedded/embedded-secret.js';
import { toStandInSource } from '../../manifest/embedded/stand-in-source.js';
import { entryContent, NOT_BASE64 } from '../../manifest/entry-content.js';
import { readResources } from '../../manifest/read.js';
import { isIgnored, isSopsEncrypted } from '../../manifest/resource.js';
import { type SecretEntry, secretEntries } from '../../manifest/secret.js';
import { flattenValue } from '../../yaml/json.js';
import { resolveAlias, textAt } from '../../yaml/tree.js';
import type { FoundKey } from './find-key.js';

/** The bytes that the key has once it is deployed. No other key is read. It is undefined after a reported failure. */
export async function readKey(context: StageContext, found: FoundKey): Promise<string | Uint8Array | undefined> {
  const { resource, entry } = found;
  const text = textAt(entry.pair.value) ?? '';
  if (isSopsEncrypted(resource) && isSopsCiphertext(text))
    return decodeEntryText(entry, await decryptEntryText(context, found));
  const { value } = entryContent(resource, entry);
  if (typeof value !== 'string' || isIgnored(resource)) return value;
  return hydrateKey(context, found, entry.field === 'data' ? text : value);
}

/** The key's text as it was before it was encrypted, so under `data` its base64. */
export async function decryptEntryText(
  { resolver }: StageContext,
  { resource, entry }: FoundKey,
): Promise<string | Uint8Array> {
  const { root, source } = resource;
  const node = resolveAlias(entry.pair.value);
  const plaintexts = root.kind === 'map' ? await resolver.sops.decryptResource(root, source.path) : undefined;
  const plaintext = node.kind === 'scalar' ? plaintexts?.get(node) : undefined;
  if (plaintext !== undefined) return flattenValue(plaintext);
  throw new SecretRefError(
    'invalid-input',
    'the value does not decrypt: it was changed, added or moved without sops; restore it from version control',
  );
}

/** The bytes that the decrypted text stands for in the entry's field. */
export function decodeEntryText(
  { field }: Pick<SecretEntry, 'field'>,
  entryText: string | Uint8Array,
): string | Uint8Array {
  if (field === 'stringData') return entryText;
  const bytes = typeof entryText === 'string' ? decodeBase64(entryText) : undefined;
  if (!bytes) throw new SecretRefError('invalid-value', NOT_BASE64);
  return textOrBytes(bytes);
}

/** Hydrates a Secret that has only this key, so that the result is the one that a deployment gets. */
async function hydrateKey(
  context: StageContext,
  found: FoundKey,
  text: string,
): Promise<string | Uint8Array | undefined> {
  const { resource, embedded, entry } = found;
  const { field, key, pair } = entry;
  const position = embedded?.values.find((value) => value.key === key) ?? { span: pair.value, offset: pair.start };
  const alone = toStandInSource({
    name: resource.name ?? '',
    namespace: resource.namespace,
    host: resource.source,
    owner: resource,
    file: resource.source.realPath,
    ...embedded,
    role: roleInFindings(embedded),
    values: [{ ...position, field, key, text }],
  });

  const { resolver, report, model, namespace } = context;
  const stage = createHydrateStage({ rehash: false });
  const [hydrated] = await transformSources(stage, [alone], { resolver, report, model, namespace });
  const [secret] = hydrated ? readResources(hydrated, () => true).resources : [];
  const [result] = secret ? secretEntries(secret) : [];
  return secret && result && entryContent(secret, result).value;
}

/** Findings name the key of a real Secret as they do that of a patch. Mere references would stand in no Secret. */
function roleInFindings(embedded: EmbeddedSecret | undefined): EmbeddedSecret['role'] {
  if (embedded === undefined) return 'patch';
  return embedded.role === 'references' ? 'values' : embedded.role;
}
