import { SecretRefError } from '../../core/errors.js';
import { isSopsCiphertext } from '../../core/sops-ciphertext.js';
import { isLostBySopsEdit } from '../../core/sops-manifests.js';
import { formatNames } from '../../core/util/format-names.js';
import { encodeBase64, isSameValue } from '../../core/value.js';
import { chainStages, type Stage, type StageContext } from '../../functions/pipeline/stage.js';
import { encryptSecrets } from '../../functions/storing/encrypt.js';
import { type EntryMove, moveEntries } from '../../manifest/edit/move-entries.js';
import type { EmbeddedSecret } from '../../manifest/embedded/embedded-secret.js';
import { refusalOfEnvValue, toStrictEnvFile } from '../../manifest/embedded/env-file.js';
import { isSecret } from '../../manifest/resource.js';
import { secretEntries } from '../../manifest/secret.js';
import { applyEdits } from '../../manifest/source.js';
import { findReferences } from '../../reference/find.js';
import { textAt } from '../../yaml/tree.js';
import { type KeyHolder, mayHoldKeys } from './find-key.js';
import { type NewValue, planValues } from './plan-values.js';
import { readKey } from './read-key.js';

export interface SecretToEncrypt extends KeyHolder {
  readonly values: readonly NewValue[];
}

/**
 * Gives Secrets and generators' files new values, encrypted where they stand. Between the stages a Secret's values are
 * in the text in clear, so a later stage proves that each has been encrypted.
 */
export function encryptValues(
  context: StageContext,
  holders: readonly SecretToEncrypt[],
  dryRun: boolean | undefined,
  writeOnly?: boolean,
): Stage | undefined {
  const files = holders.flatMap((holder) =>
    holder.embedded?.generatorUses ? planFile(context, holder, holder.embedded) : [],
  );
  const filesStage = files.length > 0 ? createFilesStage(files, dryRun, writeOnly) : undefined;
  const secrets = holders.filter(({ embedded }) => !embedded?.generatorUses);
  if (secrets.length === 0) return filesStage;
  const plans = secrets.map((secret) => {
    const { plan } = planValues(context, secret, secret.values, { kind: 'encrypt' });
    const moves = [
      ...secret.values.map((value) => toClearMove(value, secret.embedded?.role === 'values')),
      ...plan.dropped.map(({ entry }) => ({ entry })),
    ];
    if (!dryRun) moveEntries(context.editor(secret.resource), secret.resource, moves);
    return { ...plan, dropped: [] };
  });
  const encryptStage = encryptSecrets(context, plans, { dryRun, writeOnly });
  if (dryRun) return filesStage;
  return chainStages(
    chainStages(encryptStage, () =>
      createProofStage(
        context,
        secrets.filter(({ embedded }) => !embedded),
      ),
    ),
    () => filesStage,
  );
}

interface FileToEncrypt {
  readonly file: string;
  readonly format: 'dotenv' | 'binary';
  readonly content: string | Uint8Array;
  readonly keys: readonly string[];
}

/** A generator's file is encrypted as a whole, with its other values. Its plain text stays out of the sources. */
function planFile(context: StageContext, holder: SecretToEncrypt, embedded: EmbeddedSecret): FileToEncrypt[] {
  const { resource, values } = holder;
  const { host, file = host.name, generatorUses = [] } = embedded;
  planValues(context, holder, values, { kind: 'encrypt' });
  const keys = embedded.values.map(({ key }) => key);
  if (generatorUses.some((use) => use.file.key !== undefined)) {
    return values.map(({ content }) => ({ file, format: 'binary', content, keys }));
  }
  const edits = embedded.values.flatMap(({ key, text, span }) => {
    const { content = text, entry } = values.find((each) => each.entry.key === key) ?? {};
    const staysReference = entry === undefined && findReferences(text).length > 0;
    const problem = staysReference ? REFERENCE_IN_FILE : refusalOfEnvValue(content);
    if (problem) context.report.error('invalid-value', `${key}: ${problem}`, { resource });
    return typeof content === 'string' ? [{ ...span, text: content }] : [];
  });
  return [{ file, format: 'dotenv', content: toStrictEnvFile(applyEdits(host.text, edits)), keys }];
}

function createFilesStage(files: readonly FileToEncrypt[], dryRun: boolean | undefined, writeOnly?: boolean): Stage {
  return {
    parseFilter: () => false,
    async run({ sources, resolver, report, addEdits }) {
      for (const { keys, ...file } of files) {
        const source = sources.find(({ realPath }) => realPath === file.file);
        if (!source) throw new RangeError('the file is not in the input');
        try {
          const text = await resolver.sops.encryptGeneratorFile({ ...file, encryption: { recipients: [], writeOnly } });
          addEdits(source, [{ start: 0, end: source.text.length, text }]);
          report.info(`${dryRun ? 'would encrypt' : 'encrypted'}: ${formatNames(keys)}`, { source });
        } catch (error) {
          report.addCaught(error, { source });
        }
      }
      return undefined;
    },
  };
}

function toClearMove({ entry, content, needsBase64 }: NewValue, isOutsideSecret: boolean): EntryMove {
  const fitsStringData = typeof content === 'string' && !isLostBySopsEdit(content) && !isSopsCiphertext(content);
  if (entry.field === 'stringData' && fitsStringData && !needsBase64)
    return { entry, to: { field: 'stringData', text: content } };
  if (isOutsideSecret)
    throw new SecretRefError(
      'invalid-value',
      'sops cannot keep this value as text, and only a Secret has another form; give its base64',
    );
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

const REFERENCE_IN_FILE =
  'the file is encrypted as a whole, and a reference in it would not be resolved; run move on it first';
const UNSAFE_ENCRYPTION =
  'the Secret could not be encrypted safely, so it was not changed; write it in plain block style';
