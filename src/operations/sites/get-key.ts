import { effectiveNamespace } from '../../core/secret-name.js';
import { requesterFor } from '../../functions/pipeline/requester.js';
import type { Stage } from '../../functions/pipeline/stage.js';
import { entryLocation } from '../../functions/secrets/secret-values.js';
import { resolveText } from '../../resolver/resolve-text.js';
import { flattenValue } from '../../yaml/json.js';
import { encryptedDocumentsOf, isValuesFile } from './encrypted-files.js';
import { findEncryptedKey } from './encrypted-key.js';
import { findKey, type KeySelector, mayHoldKeys, missingKeyError } from './find-key.js';
import { findObjectKey } from './object-keys.js';
import { readKey } from './read-key.js';

/** A stage that changes nothing, and hands one key's value to `onValue`. */
export function createGetStage(selector: KeySelector, onValue: (value: string | Uint8Array) => void): Stage {
  return {
    parseFilter: mayHoldKeys,
    async run(context) {
      const { report, resolver } = context;
      if (report.failed) return undefined;
      const found = findKey(context, selector);
      if (found) {
        const location = entryLocation(found.resource, found.entry);
        const value = await readKey(context, found).catch((error: unknown) => void report.addCaught(error, location));
        if (value !== undefined) onValue(value);
        return undefined;
      }

      const encrypted = await findEncryptedKey(context, selector);
      if (encrypted?.value !== undefined) {
        const { value, document } = encrypted;
        if (typeof value !== 'string' || !isValuesFile(document)) return void onValue(value);
        const requester = {
          namespace: effectiveNamespace(undefined, selector.namespace),
          folder: document.source.folder,
        };
        return void onValue(await resolveText(resolver, value, requester));
      }

      const objectKey = await findObjectKey(context, selector);
      if (report.failed) return undefined;
      if (!objectKey) throw missingKeyError(context, selector, await encryptedDocumentsOf(context, selector));
      const { resource, reference } = objectKey;
      // The policy has allowed the object reference, which reads this key among others.
      const requester = { ...requesterFor(context, resource, { resource }), trusted: true };
      onValue(flattenValue((await resolver.follow(reference, requester)).value));
      return undefined;
    },
  };
}
