import { coversField, parseKeyPattern } from '../../core/key-pattern.js';
import type { StageContext } from '../pipeline/stage.js';

/** A misspelled `--key` would leave its value in clear. */
export function warnOfUnusedKeys(context: StageContext, keys: readonly string[]): void {
  if (keys.length === 0) return;
  const embedded = context.resources.flatMap((resource) => context.embeddedSecretOf(resource) ?? []);
  const paths = embedded.flatMap(({ values }) =>
    values.map(({ keyPath = [] }) => keyPath).filter(({ length }) => length > 0),
  );
  for (const key of keys) {
    const pattern = parseKeyPattern(key);
    if (!paths.some((path) => coversField(pattern, path)))
      context.report.warn('usage', `--key ${key} names no value in the input`);
  }
}
