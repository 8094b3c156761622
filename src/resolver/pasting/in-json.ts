import { LIMITS } from '../../core/limits.js';
import { tryParseJson } from '../../yaml/to-value.js';
import {
  findPlaceholders,
  type InnerSearch,
  keepsValuesWithout,
  type SurroundingSyntax,
  type SyntaxesByIndex,
} from './surrounding-syntax.js';

const JSON_STRING: SurroundingSyntax = { name: 'JSON string', keeps: keepsValuesWithout(/["\\\t]/), escaping: 'json' };

const JSON_VALUE: SurroundingSyntax = {
  name: 'JSON',
  keeps: (value) => tryParseJson(value) !== undefined,
  takesTypes: true,
  advice: 'put the reference in double quotes and add encode=json',
};

/** Finds the syntaxes around the placeholders in a JSON text. Returns undefined if the text is not JSON. */
export function findSyntaxesInJson(text: string, searchInside: InnerSearch): SyntaxesByIndex | undefined {
  const root = /^\s*["[{]/.test(text) ? tryParseJson(text) : undefined;
  if (root === undefined) return undefined;
  const syntaxes: SyntaxesByIndex = new Map(findPlaceholders(text).map(({ index }) => [index, [JSON_VALUE]]));

  const visit = (value: unknown, key: string | undefined, depth: number): void => {
    if (typeof value === 'string') {
      for (const [index, inner] of searchInside(value, key)) syntaxes.set(index, [JSON_STRING, ...inner]);
    } else if (typeof value === 'object' && value !== null && depth < LIMITS.depth) {
      for (const [name, member] of Object.entries(value)) {
        visit(name, undefined, depth + 1);
        visit(member, name, depth + 1);
      }
    }
  };
  visit(root, undefined, 0);
  return syntaxes;
}
