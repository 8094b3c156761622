import { effectiveNamespace } from '../../core/secret-name.js';
import { encodeBase64 } from '../../core/value.js';
import type { StageContext } from '../../functions/pipeline/stage.js';
import { type SecretValue, secretValues } from '../../functions/secrets/secret-values.js';
import { adaptPlanToKustomizations } from '../../functions/storing/adapt-to-kustomizations.js';
import type { SecretPlan } from '../../functions/storing/plan.js';
import type { Route } from '../../functions/storing/route.js';
import { type StoredForm, storedFormOf } from '../../functions/storing/stored-form.js';
import type { SecretEntry } from '../../manifest/secret.js';
import type { ScalarNode } from '../../yaml/tree.js';
import type { KeyHolder } from './find-key.js';

/** What a key is to have, although its file holds something else. */
export interface NewValue {
  readonly entry: SecretEntry;
  readonly content: string | Uint8Array;
  /** The base64 as it was written under `data`, if that is known. */
  readonly spelling?: string;
  /** If it is encrypted in place, it goes under `data` even if it is text. */
  readonly needsBase64?: boolean;
}

export interface ValuesPlan {
  /** What sanitize would do if the new values stood in the file in clear, and no others did. */
  readonly plan: SecretPlan;
  formOf(value: NewValue): StoredForm;
}

/** Reports whatever sanitize would refuse, such as a value that the build looks into. */
export function planValues(
  context: StageContext,
  { resource, embedded }: KeyHolder,
  newValues: readonly NewValue[],
  route: Route,
): ValuesPlan {
  const plain = newValues.map(asPlainValue);
  const newKeys = new Set(newValues.map(({ entry }) => entry.key));
  const isReplaced = ({ entry }: SecretValue): boolean => newKeys.has(entry.key);
  const oldValues = secretValues(resource, context.report);
  const draft: SecretPlan = {
    resource,
    embedded,
    route,
    name: resource.name ?? '',
    namespace: effectiveNamespace(resource.namespace, context.namespace),
    values: [...oldValues.filter((value) => !isReplaced(value)), ...plain],
    plain,
    // It would come to light if the new value moved to the other field.
    dropped: oldValues.filter((value) => value.entry.shadowed && isReplaced(value)),
  };
  const plan = adaptPlanToKustomizations(context, draft, {});
  return { plan, formOf: (value) => storedFormOf(asPlainValue(value), plan) };
}

function asPlainValue({ entry, content, spelling }: NewValue): SecretValue {
  const { start, end } = entry.pair.value;
  const isWrittenAsItIs = entry.field === 'stringData' && typeof content === 'string';
  const text = spelling ?? (isWrittenAsItIs ? content : encodeBase64(content));
  const value: ScalarNode = { kind: 'scalar', style: 'double', start, end, text };
  return { entry: { ...entry, pair: { ...entry.pair, value } }, content, exposure: 'plain' };
}
