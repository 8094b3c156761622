import { Literal, type Value, type ValueMap, valueAt } from '../../core/value.js';

// Each function follows a path of keys into a parsed document, and treats a value of another type as absent.

/** Gives undefined for the empty string too, which services and their files use for "not set". */
export function getText(root: Value | undefined, ...path: string[]): string | undefined {
  const value = valueAt(root, path);
  return typeof value === 'string' && value !== '' ? value : undefined;
}

export function getMap(root: Value | undefined, ...path: string[]): ValueMap | undefined {
  const value = valueAt(root, path);
  return value instanceof Map ? value : undefined;
}

export function getList(root: Value | undefined, ...path: string[]): Value[] {
  const value = valueAt(root, path);
  return Array.isArray(value) ? value : [];
}

export function getTexts(root: Value | undefined, ...path: string[]): string[] {
  return getList(root, ...path).filter((item) => typeof item === 'string');
}

export function getWholeNumber(root: Value | undefined, ...path: string[]): number | undefined {
  const value = valueAt(root, path);
  return value instanceof Literal && /^\d+$/.test(value.text) ? Number(value.text) : undefined;
}

export function isTrueAt(root: Value | undefined, ...path: string[]): boolean {
  const value = valueAt(root, path);
  return value instanceof Literal && value.type === 'boolean' && /^(?:t|y|on)/i.test(value.text);
}
