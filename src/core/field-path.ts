/** The keys and list indexes that lead from a resource's root to one of its fields. */
export type FieldPath = readonly (string | number)[];

/** A path in which a list's item may also have the text of its `name` field. */
export type KeyPath = readonly (string | number | NamedItem)[];

export interface NamedItem {
  readonly index: number;
  readonly name: string;
  /** Whether the name stands for the item in messages and stores. It does not if it is repeated, or is itself secret. */
  readonly isKnownByName: boolean;
}

/** Writes a path as commands take it, such as `spec.containers[0].env[name=DB_PASSWORD].value`. */
export function formatFieldPath(path: KeyPath): string {
  return path.map((step, index) => (typeof step === 'string' && index > 0 ? `.${step}` : formatStep(step))).join('');
}

/** Writes a path with each key in brackets, which tells the key `a.b` from the key `b` under `a`. */
export function formatExactPath(path: KeyPath): string {
  return path.map((step) => (typeof step === 'string' ? `["${step}"]` : formatStep(step))).join('');
}

function formatStep(step: KeyPath[number]): string {
  if (typeof step === 'string') return step;
  if (typeof step === 'number') return `[${step}]`;
  return step.isKnownByName ? `[name=${step.name}]` : `[${step.index}]`;
}

/** The key under which a store keeps the value, such as `env.DB_PASSWORD.value`. It outlasts a reordering of the list. */
export function storedKeyOf(path: KeyPath): string {
  return path.map((step) => (typeof step !== 'object' ? step : step.isKnownByName ? step.name : step.index)).join('.');
}

export function withIndexes(path: KeyPath): FieldPath {
  return path.map((step) => (typeof step === 'object' ? step.index : step));
}
