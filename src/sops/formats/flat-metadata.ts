import { SecretRefError } from '../../core/errors.js';
import type { Value, ValueMap } from '../../core/value.js';

import { settingAsText } from '../document/settings.js';

const MAX_DEPTH = 16;

/** A map or list, keyed by steps such as `map_enc` and `list_0`. */
type Level = Map<string, Level | string>;

/** Rebuilds metadata that dotenv and INI files keep under keys such as `age__list_0__map_enc`. */
export function unflattenMetadata(flat: readonly (readonly [string, string])[]): ValueMap | undefined {
  if (flat.length === 0) return undefined;
  const root: Level = new Map();
  for (const [name, text] of flat) {
    const steps = `map_${name}`.split(/__(?=map_|list_\d)/);
    if (steps.length > MAX_DEPTH) throw new SecretRefError('invalid-input', 'its metadata is nested too deeply');
    const last = steps.pop() ?? '';
    let level = root;
    for (const step of steps) {
      const known = level.get(step);
      const next: Level = known instanceof Map ? known : new Map();
      level.set(step, next);
      level = next;
    }
    level.set(last, text.replaceAll('\\n', '\n'));
  }
  return levelToMap(root);
}

/** The keys and texts that stand for the metadata. Line breaks are not escaped yet. */
export function flattenMetadata(metadata: ValueMap): [string, string][] {
  return [...metadata].flatMap(([name, value]) => flattenSetting(name, value));
}

function flattenSetting(name: string, value: Value): [string, string][] {
  if (Array.isArray(value)) return value.flatMap((item, index) => flattenSetting(`${name}__list_${index}`, item));
  if (value instanceof Map) return [...value].flatMap(([key, item]) => flattenSetting(`${name}__map_${key}`, item));
  return [[name, settingAsText(value) ?? '']];
}

function levelToMap(level: Level): ValueMap {
  return new Map([...level].map(([step, item]) => [step.slice('map_'.length), levelToValue(item)]));
}

function levelToValue(level: Level | string): Value {
  if (typeof level === 'string') return level;
  if (![...level.keys()].every((step) => step.startsWith('list_'))) return levelToMap(level);
  const index = (step: string): number => Number(step.slice('list_'.length));
  return [...level].sort(([a], [b]) => index(a) - index(b)).map(([, item]) => levelToValue(item));
}
