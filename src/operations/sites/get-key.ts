import { effectiveNamespace } from '../../core/secret-name.js';
import type { Stage } from '../../functions/pipeline/stage.js';
import { entryLocation } from '../../functions/secrets/secret-values.js';
import { resolveText } from '../../resolver/resolve-text.js';
import { flattenValue } from '../../yaml/json.js';
import { encryptedDocumentsOf, isValuesFile } from './encrypted-files.js';
import { findEncryptedKey } from './encrypted-key.js';
import { findKey, type KeySelector, mayHoldKeys, missingKeyError } from './find-key.js';
import type { ObjectKey } from './object-keys.js';
import { findObjectKey } from './object-keys.js';
import { decodeEntryText, readKey } from './read-key.js';

/** A stage that changes nothing, and hands one key's value to `onValue`. */
export function createGetStage(selector: KeySelector, onValue: (value: string | Uint8Array) => void): Stage {
  return {
    parseFilter: mayHoldKeys,
    async run(context) {
      const { report, resolver } = context;
      if (report.failed) return undefined;
      const found = findKey(context, selector);
      const winner = found && (await findObjectKey(context, selector, found));
      if (winner) return void onValue(contentOf(winner));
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
      return void onValue(contentOf(objectKey));
    },
  };
}

function contentOf({ value, standsForBase64 }: ObjectKey): string | Uint8Array {
  return decodeEntryText({ field: standsForBase64 ? 'data' : 'stringData' }, flattenValue(value));
}
