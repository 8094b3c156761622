import { effectiveNamespace } from '../../core/secret-name.js';
import { getOrCreate } from '../../core/util/get-or-create.js';
import { decodeBase64, encodeBase64, isNullLiteral, isSameValue } from '../../core/value.js';
import { formatUse } from '../../functions/pipeline/project-view.js';
import { isCommonWord, isNameOfSecret } from '../../functions/sanitize/moved-secrets.js';
import { SecretSpellings } from '../../functions/sanitize/spellings.js';
import type { Source } from '../../manifest/source.js';
import { flattenValue } from '../../yaml/json.js';
import type { OperationServices } from '../services.js';
import { singleFieldsOf } from '../sites/document-keys.js';
import type { ReplacedValue } from './reference-slot.js';

/**
 * Warns of the stored values that still contain one which was just replaced, such as a connection string with the old
 * password. It opens only the SOPS files that list a key of the user's, and calls no service that the run has not called.
 */
export async function warnOfOldValues(
  replaced: readonly ReplacedValue[],
  sources: readonly Source[],
  services: OperationServices,
): Promise<void> {
  // A word such as `postgres` stands in many values by chance.
  const secrets = replaced
    .filter(({ key, content }) => !isCommonWord(content) || isNameOfSecret(key))
    .map(({ key, content }) => ({ key, content, fileName: '' }));
  if (secrets.length === 0) return;
  const spellings = new SecretSpellings(secrets);
  const placesByKey = new Map<string, Set<string>>();
  for (const { label, content } of await readStoredValues(replaced, sources, services)) {
    // A new value may go on from the old one.
    if (replaced.some(({ replacement }) => isSameValue(replacement, content))) continue;
    const text = typeof content === 'string' ? content : encodeBase64(content);
    const decoded = decodeBase64(text)?.toString() ?? '';
    for (const { secret } of [text, decoded].flatMap((each) => spellings.findIn(each))) {
      getOrCreate(placesByKey, secret.key, () => new Set()).add(label);
    }
  }
  for (const [key, places] of placesByKey) {
    services.report.warn(
      'conflict',
      `the old value of ${key} is still in: ${[...places].sort().join(', ')}; change it there too`,
    );
  }
}

interface StoredValue {
  readonly label: string;
  readonly content: string | Uint8Array;
}

/** The values in use. What does not open is left out, since the change has been made by now. */
async function readStoredValues(
  replaced: readonly ReplacedValue[],
  sources: readonly Source[],
  { model, resolver }: OperationServices,
): Promise<StoredValue[]> {
  const { context } = resolver.stores;
  const { listsOwnKey, outlineSopsFile, sopsDocumentsOf } = await import('../../sops/index.js');
  model.clearCache();
  resolver.stores.clearCache();
  const roots = [...new Set(sources.flatMap(({ folder }) => model.treeOf(folder) ?? []))];
  const { files, uses } = await model.survey({ roots }, resolver);
  const liveUses = uses
    .entries()
    .flat()
    .filter(({ isIncidental }) => !isIncidental);
  const referredTo = new Set(liveUses.map(({ target }) => target.entry.path));
  const openable = new Set<string>();
  const reading: Promise<StoredValue[]>[] = [];

  for (const { realPath, source, encryptedContent, isIncidental } of files) {
    const outline = encryptedContent && outlineSopsFile(realPath, encryptedContent);
    if (outline?.state !== 'encrypted' || !(await listsOwnKey(outline, context))) continue;
    openable.add(realPath);
    if (isIncidental || referredTo.has(realPath) || (outline.isWrittenAsStore && realPath.endsWith('.enc'))) continue;
    for (const document of sopsDocumentsOf(source.name, source.text)) {
      const read = async (): Promise<StoredValue[]> =>
        singleFieldsOf((await document.open(context)).values).map(({ name, value }) => ({
          label: document.format === 'binary' ? source.name : `${source.name} (${name})`,
          content: isNullLiteral(value) ? '' : flattenValue(value),
        }));
      reading.push(read());
    }
  }

  const schemes = new Set(replaced.map(({ scheme }) => scheme));
  for (const use of liveUses) {
    const { reach, entry, store } = use.target;
    const mayRead =
      reach === 'file' ? openable.has(entry.path) : schemes.has(store.writer?.scheme ?? use.reference.scheme);
    if (!mayRead || !store.writer) continue;
    // The reference is a manifest's, so the policy judges it.
    const requester = { folder: use.source.folder, namespace: effectiveNamespace(use.resource?.namespace) };
    const read = async (): Promise<StoredValue[]> => {
      const { value } = await resolver.follow(use.reference, requester);
      return [{ label: formatUse(use), content: flattenValue(value) }];
    };
    reading.push(read());
  }
  return (await Promise.allSettled(reading)).flatMap((outcome) =>
    outcome.status === 'fulfilled' ? outcome.value : [],
  );
}
