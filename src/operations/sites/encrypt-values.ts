import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { isLostBySopsEdit } from '../../core/sops-manifests.js';
import { encodeBase64, isSameValue } from '../../core/value.js';
import { chainStages, type Stage, type StageContext } from '../../functions/pipeline/stage.js';
import { encryptSecrets } from '../../functions/storing/encrypt.js';
import { type EntryMove, moveEntries } from '../../manifest/edit/move-entries.js';
import { isSecret } from '../../manifest/resource.js';
import { secretEntries } from '../../manifest/secret.js';
import { textAt } from '../../yaml/tree.js';
import { type KeyHolder, mayHoldKeys } from './find-key.js';
import { type NewValue, planValues } from './plan-values.js';
import { readKey } from './read-key.js';

export interface SecretToEncrypt extends KeyHolder {
  readonly values: readonly NewValue[];
}

/**
 * Gives Secrets new values, encrypted where they stand. Between the stages the values are in the text in clear, so
 * the last stage proves that each has been encrypted.
 */
export function encryptValues(
  context: StageContext,
  secrets: readonly SecretToEncrypt[],
  dryRun: boolean | undefined,
): Stage | undefined {
  const plans = secrets.map((secret) => {
    const { plan } = planValues(context, secret, secret.values, { kind: 'encrypt' });
    const moves = [...secret.values.map(toClearMove), ...plan.dropped.map(({ entry }) => ({ entry }))];
    if (!dryRun) moveEntries(context.editor(secret.resource), secret.resource, moves);
    return { ...plan, dropped: [] };
  });
  const encryptStage = encryptSecrets(context, plans, { dryRun, fromInput: [] });
  return dryRun ? undefined : chainStages(encryptStage, () => createProofStage(context, secrets));
}

function toClearMove({ entry, content }: NewValue): EntryMove {
  const fitsStringData = typeof content === 'string' && !isLostBySopsEdit(content) && !isSopsCiphertext(content);
  if (entry.field === 'stringData' && fitsStringData) return { entry, to: { field: 'stringData', text: content } };
  return { entry, to: { field: 'data', text: encodeBase64(content) } };
}

function createProofStage(before: StageContext, secrets: readonly SecretToEncrypt[]): Stage {
  const valuesInOrder = before.resources
    .filter(isSecret)
    .map((secret) => secrets.find(({ resource }) => resource === secret)?.values ?? []);
  return {
    parseFilter: mayHoldKeys,
    async run(context) {
      const resources = context.resources.filter(isSecret);
      for (const [index, values] of valuesInOrder.entries()) {
        const resource = resources[index];
        for (const { entry: oldEntry, content } of values) {
          const entry = resource && secretEntries(resource).find(({ key }) => key === oldEntry.key);
          const isHidden = content.length === 0 || isSopsCiphertext(textAt(entry?.pair.value) ?? '');
          // Someone who has only public keys cannot decrypt a Secret that is encrypted for the first time.
          const mustDecrypt = resource && entry && isSopsCiphertext(textAt(oldEntry.pair.value) ?? '');
          const isSame = !mustDecrypt || isSameValue(await readKey(context, { resource, entry }), content);
          if (!entry || !isHidden || !isSame) context.report.error('failed', UNSAFE_ENCRYPTION, { resource });
        }
      }
      return undefined;
    },
  };
}

const UNSAFE_ENCRYPTION =
  'the Secret could not be encrypted safely, so it was not changed; write it in plain block style';
