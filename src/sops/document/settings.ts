import { Literal, type Value, type ValueMap } from '../../core/value.js';

/* These functions read SOPS metadata and `.sops.yaml`, where absent, null and empty all mean the same. */

export function textSetting(map: ValueMap, name: string): string | undefined {
  return settingAsText(map.get(name));
}

export function settingAsText(value: Value | undefined): string | undefined {
  if (value instanceof Literal) return value.type === 'null' ? undefined : value.text;
  return typeof value === 'string' && value !== '' ? value : undefined;
}

export function listSetting(map: ValueMap, name: string): Value[] {
  const value = map.get(name);
  return Array.isArray(value) ? value : [];
}

export function mapListSetting(map: ValueMap, name: string): ValueMap[] {
  return listSetting(map, name).filter((item) => item instanceof Map);
}

export function textMapSetting(map: ValueMap, name: string): Record<string, string> | undefined {
  const value = map.get(name);
  if (!(value instanceof Map) || value.size === 0) return undefined;
  return Object.fromEntries([...value].map(([key, item]) => [key, settingAsText(item) ?? '']));
}

/** Puts settings in the order in which sops writes them, so that its next write changes no more lines than it must. */
export function sortSettings(settings: ValueMap): ValueMap {
  return new Map([...settings].sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** Makes a key or key id from a file fit for a message: short, ASCII, and without a URL's password. */
export function toPrintable(text: string): string {
  const shown = text.replace(/\/\/[^/]*@/, '//').replace(/[^\x20-\x7e]/g, '?');
  return shown.length > 120 ? `${shown.slice(0, 120)}…` : shown;
}
